//! `vkbg doctor`: proves each step on this machine, in words fit for a bug report.

use std::io::{self, Write};
use std::sync::Arc;

use vkbg_image::{Fit, Loader, Mode, Size, Source};
use vkbg_protocol::Memory;

use super::control;
use crate::config::{Config, ConfigSource, Overrides};
use crate::frames::{Maker, Order, Product, Route};
use crate::wayland::Probe;

/// No driver's row pitch fits this width exactly.
const AWKWARD: Size = Size::new(1366, 767);

struct Report {
    out: io::Stdout,
    failures: usize,
}

impl Report {
    fn heading(&mut self, text: &str) -> io::Result<()> {
        writeln!(self.out, "\n{text}")
    }

    fn line(&mut self, verdict: &str, name: &str, detail: &str) -> io::Result<()> {
        writeln!(self.out, "  {verdict:<6} {name}: {detail}")
    }

    fn ok(&mut self, name: &str, detail: &str) -> io::Result<()> {
        self.line("ok", name, detail)
    }

    /// Something is missing, and vkbg does without it.
    fn absent(&mut self, name: &str, detail: &str, remedy: &str) -> io::Result<()> {
        self.line("absent", name, &format!("{detail}\n{:9}{remedy}", ""))
    }

    fn failed(&mut self, name: &str, detail: &str, remedy: &str) -> io::Result<()> {
        self.failures += 1;
        self.line("FAILED", name, &format!("{detail}\n{:9}{remedy}", ""))
    }
}

pub fn run() -> anyhow::Result<()> {
    let mut report = Report { out: io::stdout(), failures: 0 };
    let system = nix::sys::utsname::uname()?;
    let (kernel, machine) = (system.release().display(), system.machine().display());
    writeln!(report.out, "vkbg {} on Linux {kernel}, {machine}", env!("CARGO_PKG_VERSION"))?;

    let config = setup(&mut report)?;
    devices(&mut report)?;
    compositor(&mut report, &config)?;

    anyhow::ensure!(report.failures == 0, "checks that failed: {}", report.failures);
    Ok(report.heading("No check failed.")?)
}

fn setup(report: &mut Report) -> io::Result<Config> {
    report.heading("Setup")?;
    let source = ConfigSource::new(None, Overrides::default());
    let (config, path) = (source.load(), source.path().display());
    match &config {
        Ok(_) if source.path().exists() => report.ok("config", &path.to_string())?,
        Ok(_) => report.ok("config", &format!("none at {path}, so the defaults apply"))?,
        Err(error) => {
            report.failed("config", &error.to_string(), "Mend it, and run `vkbg check`.")?
        }
    }
    match control::connect().and_then(|mut client| control::status(&mut client)) {
        Ok(status) => report.ok("daemon", &format!("vkbg {} is running", status.version))?,
        Err(error) => report.line("absent", "daemon", &error.to_string())?,
    }
    Ok(config.unwrap_or_default())
}

fn devices(report: &mut Report) -> io::Result<()> {
    let devices = match vkbg_streamer::self_test() {
        Ok(devices) => devices,
        Err(error) => {
            report.heading("Vulkan")?;
            return report.failed(
                "device",
                &error.to_string(),
                "Until then, the CPU makes the frames.",
            );
        }
    };
    for device in devices {
        report.heading(&device.name)?;
        for check in &device.checks {
            let (name, detail, remedy) =
                (check.name, &check.detail, check.remedy.unwrap_or_default());
            match check.verdict {
                vkbg_streamer::Verdict::Passed => report.ok(name, detail)?,
                vkbg_streamer::Verdict::Failed => report.failed(name, detail, remedy)?,
                _ => report.absent(name, detail, remedy)?,
            }
        }
    }
    Ok(())
}

fn compositor(report: &mut Report, config: &Config) -> anyhow::Result<()> {
    const SHARED_MEMORY: &str = "Frames go through shared memory, which costs a copy.";
    report.heading("Compositor")?;
    let mut probe = match Probe::connect() {
        Ok(Some(probe)) => probe,
        Ok(None) => {
            let remedy = "Run this in a Wayland session to test it. The socket works without one.";
            return Ok(report.absent("connect", "no compositor is running", remedy)?);
        }
        Err(error) => {
            let remedy =
                "vkbg draws on sway, Hyprland, niri, KDE, COSMIC and their like, but not GNOME.";
            return Ok(report.failed("connect", &format!("{error:#}"), remedy)?);
        }
    };
    report.ok("connect", &probe.socket().display().to_string())?;
    report.ok("protocols", &probe.protocols().join(", "))?;

    let (mut routes, fallback) = probe.routes();
    if let Some(cause) = fallback {
        return Ok(report.absent("import", &cause, SHARED_MEMORY)?);
    }
    routes.retain(|route| route.memory == Memory::Dmabuf);
    let maker = Maker::new(config.gpu.clone(), Loader::new());
    let mut refused = false;
    while !routes.is_empty() {
        let frame = match maker.make_now(&order(&routes, probe.device())) {
            Ok(frame) => frame,
            Err(_) if refused => break,
            Err(cause) => return Ok(report.absent("import", &cause.to_string(), SHARED_MEMORY)?),
        };
        match probe.import(&frame) {
            Ok(true) => return Ok(report.ok("import", &format!("it took {}", frame.route))?),
            Ok(false) => report.line("absent", "import", &format!("it refused {}", frame.route))?,
            Err(error) => {
                return Ok(report.failed("import", &error.to_string(), "Please report this.")?);
            }
        }
        refused = true;
        routes.retain(|route| *route != frame.route);
    }
    let remedy = format!(
        "{SHARED_MEMORY} Set `device` under [gpu] to the compositor's GPU, or report this."
    );
    Ok(report.failed("import", "it refused every DMA-BUF that it advertised", &remedy)?)
}

fn order(routes: &[Route], device: Option<u64>) -> Order {
    let (source, fit) = (Source::Builtin, Fit::new(AWKWARD, Mode::Cover));
    Order { source, revision: 0, fit, product: Product::Picture, routes: Arc::from(routes), device }
}
