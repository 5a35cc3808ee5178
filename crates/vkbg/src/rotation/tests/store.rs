use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::rotation::machine::Rotation;
use crate::rotation::seat::Seat;
use crate::rotation::store::Store;

fn showing(picture: impl AsRef<Path>) -> Vec<Seat> {
    let mut rotation = Rotation::new(1);
    rotation.set(picture.as_ref().into(), 5);
    rotation.confirm();
    vec![Seat::new(None, None, rotation)]
}

async fn save(folder: &Path, seats: &[Seat]) {
    let (mut store, _) = Store::open(Some(folder));
    store.save(seats);
    while !store.is_settled() {
        store.changed().await;
    }
    store.close().await;
}

fn restored(folder: &Path) -> Vec<Seat> {
    Store::open(Some(folder)).1
}

#[tokio::test]
async fn a_name_that_is_not_utf8_comes_back() {
    let folder = tempfile::tempdir().unwrap();
    let seats = showing(OsStr::from_bytes(b"/caf\xe9.png"));
    save(&folder.path().join("not/yet/there"), &seats).await;
    assert_eq!(restored(&folder.path().join("not/yet/there")), seats);
}

#[tokio::test]
async fn a_kill_at_any_byte_of_a_save_leaves_the_old_state_or_the_new() {
    let (folder, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let (old, new) = (showing("/old.png"), showing("/new.png"));
    save(folder.path(), &old).await;
    save(other.path(), &new).await;
    let draft = fs::read(other.path().join("state.json")).unwrap();
    for length in 0..=draft.len() {
        fs::write(folder.path().join("state.json.new"), &draft[..length]).unwrap();
        assert_eq!(&restored(folder.path()), if length == draft.len() { &new } else { &old });
    }
}
