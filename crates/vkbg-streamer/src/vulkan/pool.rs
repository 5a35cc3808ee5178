//! Keeps images and buffers for reuse. New memory costs an allocation and a fault for each page.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

const MAX_ITEMS: usize = 12;
const MAX_BYTES: usize = 256 << 20;

/// An item may be put in while it is still in use, by the GPU or anyone else. It is handed out
/// again only when the pool is its last holder.
pub(crate) struct Pool<T> {
    /// Oldest first, each with its size in bytes.
    items: Mutex<VecDeque<(Arc<T>, usize)>>,
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { items: Mutex::default() }
    }
}

impl<T> Pool<T> {
    /// Frees nothing, so it is quick. [`Self::evict`] keeps the pool within bounds.
    pub fn put(&self, item: Arc<T>, bytes: usize) {
        let mut items = self.items.lock();
        if !items.iter().any(|(held, _)| Arc::ptr_eq(held, &item)) {
            items.push_back((item, bytes));
        }
    }

    /// Removes the newest idle item that suits.
    pub fn take(&self, suits: impl Fn(&T) -> bool) -> Option<Arc<T>> {
        let mut items = self.items.lock();
        let idle =
            |(item, _): &mut (Arc<T>, usize)| Arc::get_mut(item).is_some_and(|item| suits(item));
        let index = items.iter_mut().rposition(idle)?;
        items.remove(index).map(|(item, _)| item)
    }

    pub fn is_overfull(&self) -> bool {
        overfull(&self.items.lock())
    }

    /// Lets go of the oldest items until the pool is within bounds.
    pub fn evict(&self) {
        loop {
            let mut items = self.items.lock();
            if !overfull(&items) {
                return;
            }
            let oldest = items.pop_front();
            // Freeing is slow, and a render thread may want the lock.
            drop(items);
            drop(oldest);
        }
    }

    pub fn clear(&self) {
        let items = std::mem::take(&mut *self.items.lock());
        drop(items);
    }
}

/// One item always stays, however large.
fn overfull<T>(items: &VecDeque<(Arc<T>, usize)>) -> bool {
    let bytes: usize = items.iter().map(|(_, bytes)| bytes).sum();
    items.len() > MAX_ITEMS || (items.len() > 1 && bytes > MAX_BYTES)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_item_is_reused_only_when_nobody_else_holds_it() {
        let (pool, item) = (Pool::default(), Arc::new(7));
        pool.put(item.clone(), 1);
        pool.put(item.clone(), 1);
        assert_eq!(pool.take(|_| true), None);
        drop(item);
        assert_eq!(pool.take(|&item| item == 8), None);
        assert_eq!(pool.take(|&item| item == 7), Some(Arc::new(7)));
        assert_eq!(pool.take(|_| true), None);
    }

    #[test]
    fn the_oldest_items_go_first() {
        let pool = Pool::default();
        (0..3).for_each(|item| pool.put(Arc::new(item), MAX_BYTES / 2));
        assert!(pool.is_overfull());
        pool.evict();
        let left: Vec<_> = std::iter::from_fn(|| pool.take(|_| true)).map(|item| *item).collect();
        assert_eq!(left, [2, 1]);
    }
}
