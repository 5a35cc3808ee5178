//! Wakes one worker. A signal raised while the worker is busy is kept, so none is ever missed.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Signal {
    raised: Mutex<bool>,
    changed: Condvar,
}

impl Signal {
    pub fn raise(&self) {
        *self.raised.lock() = true;
        self.changed.notify_one();
    }

    pub fn wait(&self) {
        let mut raised = self.raised.lock();
        self.changed.wait_while(&mut raised, |raised| !*raised);
        *raised = false;
    }

    pub fn wait_at_most(&self, limit: Duration) {
        let mut raised = self.raised.lock();
        self.changed.wait_while_for(&mut raised, |raised| !*raised, limit);
        *raised = false;
    }
}
