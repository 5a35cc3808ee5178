//! `render`, `snapshot`, `doctor`, the generated manuals, and the exit statuses.

use vkbg_testkit::{BLUE, GREEN, Gpu, Home, Outcome, Picture, RED, Rgb, WHITE};

const VKBG: &str = env!("CARGO_BIN_EXE_vkbg");
const WAYS: [[&str; 4]; 3] = [
    ["--backend", "cpu", "--scaling", "cpu"],
    ["--backend", "vulkan", "--scaling", "cpu"],
    ["--backend", "vulkan", "--scaling", "gpu"],
];

fn render(home: &Home, arguments: &[&str]) -> Picture {
    let mut command = home.command_on(Gpu::Discrete, VKBG);
    let outcome = Outcome::of(command.args(["render", "in.png", "out.png"]).args(arguments));
    assert_eq!((outcome.code, outcome.stdout.as_str()), (Some(0), ""), "{}", outcome.stderr);
    Picture::open(home.path("out.png"))
}

#[test]
fn render_lays_out_all_five_modes_in_every_way() {
    const BAR: Rgb = [0x11, 0x22, 0x33];
    let home = crate::home();
    home.save(
        "in.png",
        &Picture::from_fn(80, 20, |x, _| [RED, GREEN, BLUE, WHITE][x as usize / 20]),
    );
    let cases = [
        ("cover", [((20, 2), GREEN), ((140, 78), BLUE), ((60, 40), GREEN)]),
        ("contain", [((10, 40), RED), ((150, 25), WHITE), ((80, 19), BAR)]),
        ("stretch", [((10, 0), RED), ((100, 40), BLUE), ((159, 79), WHITE)]),
        ("tile", [((19, 0), RED), ((80, 79), RED), ((159, 30), WHITE)]),
        ("center", [((39, 40), BAR), ((40, 30), RED), ((119, 49), WHITE)]),
    ];
    for way in WAYS {
        for (mode, pixels) in cases {
            let picture = render(
                &home,
                &[&way[..], &["--size", "160x80", "--mode", mode, "--color", "#123"]].concat(),
            );
            for ((x, y), color) in pixels {
                assert_eq!(picture.pixel(x, y), color, "{mode} at {x},{y} with {way:?}");
            }
        }
    }
}

#[test]
fn a_large_reduction_does_not_alias_in_any_way() {
    let home = crate::home();
    home.save("in.png", &Picture::checkerboard(1501, 1001));
    for way in WAYS {
        let picture = render(&home, &[&way[..], &["--size", "61x41"]].concat());
        picture.assert_matches(&Picture::solid(61, 41, [128; 3]), 6);
    }
}

#[test]
fn render_with_no_size_keeps_every_pixel() {
    let (home, picture) = (crate::home(), Picture::pattern(123, 45, 9));
    home.save("in.png", &picture);
    assert_eq!(render(&home, &[]), picture);
}

#[test]
fn render_blurs_an_edge_as_a_gaussian_does_in_every_way() {
    let home = crate::home();
    home.save("in.png", &Picture::from_fn(200, 40, |x, _| [if x < 100 { 0 } else { 255 }; 3]));
    for way in WAYS {
        let picture = render(&home, &[&way[..], &["--size", "200x40", "--blur", "10"]].concat());
        // 255 times the normal distribution at -9.95, -0.95, 0.05, 1.05, 2.05 and 9.95.
        for (x, due) in [(0, 0u8), (90, 44), (100, 133), (110, 218), (120, 250), (199, 255)] {
            let found = picture.pixel(x, 20)[0];
            assert!(found.abs_diff(due) <= 4, "{found} at {x}, not {due}, with {way:?}");
        }
    }
}

#[test]
fn snapshot_saves_what_the_daemon_serves() {
    let (home, picture) = (crate::home(), Picture::pattern(1366, 50, 4));
    home.save("in.png", &picture);
    let _daemon = home.daemon(&["in.png"]).start();
    home.ok(&["snapshot", "out.png", "--size", "1366x50"]);
    assert_eq!(Picture::open(home.path("out.png")), picture);
}

#[test]
fn plain_vkbg_takes_the_paths_and_flags_of_run() {
    let home = crate::home();
    home.save("in.png", &Picture::solid(2, 2, RED));
    let daemon = home.program(VKBG, &["--mode", "center", "in.png", "--color", "#00f"]).spawn();
    daemon.wait_for_log("listening");
    home.ok(&["snapshot", "out.png", "--size", "6x6"]);
    let picture = Picture::open(home.path("out.png"));
    assert_eq!((picture.center(), picture.pixel(0, 0)), (RED, BLUE));
}

#[test]
fn failures_exit_with_1_and_wrong_usage_with_2_and_both_name_the_cause() {
    let home = crate::home();
    let whole = std::fs::read(home.save("in.png", &Picture::pattern(64, 64, 0))).unwrap();
    home.write("cut.png", &whole[..whole.len() / 2]);
    let cases: [(&[&str], i32, &str); 10] = [
        (&["render", "gone.png", "out.png"], 1, "gone.png"),
        (&["render", "cut.png", "out.png"], 1, "cut.png"),
        (&["render", "in.png", "no/out.png"], 1, "no/out.png"),
        (&["next"], 1, "vkbg run"),
        (&["render", "in.png", "out.png", "--size", "0x5"], 2, "0x5"),
        (&["render", "in.png", "out.png", "--size", "99999x5"], 2, "16384"),
        (&["render", "in.png", "out.png", "--mode", "zoomy"], 2, "cover"),
        (&["render", "in.png", "out.png", "--blur", "NaN"], 2, "blur"),
        (&["run", "--interval", "30"], 2, "unit"),
        (&["nxet"], 2, "next"),
    ];
    for (arguments, code, cause) in cases {
        let outcome = home.run(arguments);
        assert_eq!(outcome.code, Some(code), "{arguments:?}: {}", outcome.stderr);
        assert!(outcome.stderr.contains(cause), "{arguments:?}: {}", outcome.stderr);
    }
    assert!(!home.path("out.png").exists());
}

#[test]
fn the_man_page_and_completions_have_every_command_and_its_flags() {
    let home = crate::home();
    let help = home.ok(&["--help"]);
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.len() > 14, "{help}");
    let shells = ["bash", "zsh", "fish"].map(|shell| home.ok(&["completions", shell]));
    for text in shells.into_iter().chain([home.ok(&["man"]).replace('\\', "")]) {
        for word in commands.iter().chain(&["no-wayland", "scaling"]) {
            assert!(text.contains(word), "{word} is missing from:\n{text}");
        }
    }
}

#[test]
fn doctor_proves_an_upload_and_fails_with_no_driver() {
    let home = crate::home();
    let doctor = |gpu| Outcome::of(home.command_on(gpu, VKBG).arg("doctor"));
    let well = doctor(Gpu::Discrete);
    assert_eq!(well.code, Some(0), "{}", well.stdout);
    assert!(
        well.stdout.contains("ok     upload") && well.stdout.contains("transfer-only"),
        "{}",
        well.stdout
    );
    let ill = doctor(Gpu::Missing);
    assert_eq!(ill.code, Some(1));
    assert!(
        ill.stdout.contains("FAILED device") && ill.stdout.contains("install"),
        "{}",
        ill.stdout
    );
}

mod dmabuf {
    use vkbg_testkit::Sway;

    #[test]
    #[ignore = "needs DMA-BUFs"]
    fn doctor_proves_export_and_both_imports() {
        let home = crate::home();
        let _sway = Sway::start(&home);
        let report = home.ok(&["doctor"]);
        for line in ["ok     export", "ok     import: it took a DMA-BUF"] {
            assert!(report.contains(line), "{report}");
        }
        assert!(report.matches("ok     import").count() >= 2, "{report}");
    }

    #[test]
    #[ignore = "needs DMA-BUFs"]
    fn snapshot_reads_a_padded_buffer() {
        super::snapshot_saves_what_the_daemon_serves();
    }
}
