//! The two compositors, tried with a client that is known to work.

use vkbg_testkit::compositor::{Features, Layer, Output};
use vkbg_testkit::{Compositor, Home, Picture, Sway};

#[test]
fn the_scripted_compositor_records_what_swaybg_shows() {
    let home = Home::new("unused");
    let picture = Picture::pattern(200, 100, 1);
    home.save("a.png", &picture);
    let output = Output { scale: 2.0, ..Output::new("DP-1", 200, 100) };
    let compositor = Compositor::start(&home, Features::default(), &[output]);
    let _swaybg = home.program("swaybg", &["--image", "a.png"]).start();

    let scene = compositor.wait_for_picture("DP-1", &picture);
    assert_eq!(scene.settings.layer, Layer::Background);
    assert_eq!(scene.top().logical_size(), (100, 50));

    compositor.unplug("DP-1");
    assert!(compositor.scene("DP-1").is_none());
    compositor.plug(&Output::new("DP-1", 200, 100));
    assert_eq!(compositor.wait_for_picture("DP-1", &picture).top().logical_size(), (200, 100));
}

#[test]
fn screenshots_of_sway_are_exact() {
    let home = Home::new("unused");
    let picture = Picture::pattern(1366, 768, 1);
    home.save("a.png", &picture);
    let sway = Sway::start(&home);
    let _swaybg = home.program("swaybg", &["--image", "a.png", "--mode", "tile"]).start();
    sway.wait_for_picture(Sway::OUTPUT, &picture);

    let second = sway.plug(320, 200);
    sway.wait_for_picture(&second, &picture.crop(0, 0, 320, 200));
}

mod dmabuf {
    #[test]
    #[ignore = "needs DMA-BUFs"]
    fn screenshots_of_a_sway_that_imports_are_exact() {
        super::screenshots_of_sway_are_exact();
    }
}
