//! The command line. Help, shell completions and the man page all come from this definition.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueHint};
use vkbg_image::{Backdrop, Color, Fit, Mode, Size};

use crate::config::{Backend, ConfigSource, Interval, Order, Overrides, Scaling};

const MODES: &str = "How to fit a picture: cover, contain, stretch, tile or center";
const COLOR: &str = "The colour behind bars and transparency, as #rrggbb";
const BACKENDS: &str = "What makes frames: auto, vulkan (never fall back to the CPU) or cpu";
const BLUR: &str = "Blur with a Gaussian of this sigma, in output pixels";

/// A wallpaper daemon for Wayland that hands Vulkan textures to compositors as DMA-BUFs
#[derive(Parser)]
#[command(name = "vkbg", version, after_help = "With no command, vkbg runs the daemon.")]
#[command(after_long_help = "\
With no command, vkbg runs the daemon.

The config is $XDG_CONFIG_HOME/vkbg/config.toml, and is read again when it is saved. \
VKBG_SOCKET moves the socket from $XDG_RUNTIME_DIR/vkbg.sock. \
VKBG_LOG sets how much is logged: error, warn, info, debug or trace.

The exit status is 0 for success, 1 for a failure and 2 for wrong usage.")]
#[command(args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    flags: RunFlags,
}

impl Cli {
    /// The command that the process was given. Wrong usage and `--help` end the process.
    pub fn read() -> Command {
        let Self { command, flags } =
            Self::try_parse().or_else(Self::as_run).unwrap_or_else(|e| e.exit());
        command.unwrap_or(Command::Run { paths: Vec::new(), flags })
    }

    /// `vkbg PATH` is `vkbg run PATH`, if the path exists. Otherwise it is a mistyped command.
    fn as_run(error: clap::Error) -> Result<Self, clap::Error> {
        let words = ["vkbg".into(), "run".into()].into_iter().chain(std::env::args_os().skip(1));
        let has_paths = |cli: &Self| matches!(&cli.command, Some(Command::Run { paths, .. }) if paths.iter().all(|path| path.exists()));
        // A folder may have a command's name, and that command's own mistakes must still show.
        let first = std::env::args_os().nth(1).unwrap_or_default();
        let is_command = first == "help" || first.to_str().is_some_and(Command::has_subcommand);
        Self::try_parse_from(words).ok().filter(|cli| !is_command && has_paths(cli)).ok_or(error)
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the daemon
    Run {
        /// Pictures, or folders of them, in place of the config's
        #[arg(value_name = "PATH", value_hint = ValueHint::AnyPath)]
        paths: Vec<PathBuf>,
        #[command(flatten)]
        flags: RunFlags,
    },
    /// Show the next picture
    Next(Narrow),
    /// Show the picture before this one
    Previous(Narrow),
    /// Stop changing pictures by the clock
    Pause(Narrow),
    /// Go on changing pictures by the clock
    Resume(Narrow),
    /// Show a picture, or rotate through a folder
    Set {
        /// The picture or folder
        #[arg(value_hint = ValueHint::AnyPath)]
        path: PathBuf,
        #[command(flatten)]
        narrow: Narrow,
    },
    /// Read the config again
    Reload,
    /// Say what is shown, and how it gets there
    Status {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print each event as a line of JSON
    Watch,
    /// Fetch a frame from the daemon, as a compositor would, and save it
    Snapshot(Snapshot),
    /// Fit a picture as the daemon would, with no daemon, and save it
    Render(Render),
    /// Validate the config and print the settings in effect
    Check {
        /// The config to check, in place of the usual one
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
    },
    /// Test this machine's GPUs and compositor, and say what to fix
    Doctor,
    /// Write the systemd user unit for this binary, and say how to enable it
    InstallService,
    /// Print completions for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the man page
    Man,
}

/// Flags override the config.
#[derive(Args)]
pub struct RunFlags {
    /// The config to use, in place of the usual one
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[arg(long, help = MODES)]
    mode: Option<Mode>,
    #[arg(long, help = COLOR)]
    color: Option<Color>,
    /// How long each picture stays, such as 30m or "1h 30m", or never
    #[arg(long, value_name = "TIME")]
    interval: Option<Interval>,
    /// Which picture comes next: shuffle, name, name-reversed or newest
    #[arg(long)]
    order: Option<Order>,
    #[arg(long, value_name = "N", value_parser = blur, help = BLUR)]
    blur: Option<f32>,
    #[arg(long, help = BACKENDS)]
    backend: Option<Backend>,
    /// Only serve the socket, and draw on no compositor
    #[arg(long)]
    pub no_wayland: bool,
}

impl RunFlags {
    pub fn config_source(self, paths: Vec<PathBuf>) -> ConfigSource {
        let Self { config, mode, color, interval, order, blur, backend, .. } = self;
        ConfigSource::new(config, Overrides { paths, mode, color, interval, order, blur, backend })
    }
}

#[derive(Args)]
pub struct Narrow {
    /// Only this output, in place of all
    #[arg(long, value_name = "NAME")]
    pub output: Option<String>,
}

#[derive(Args)]
pub struct Snapshot {
    /// The PNG file to write
    #[arg(value_name = "OUT.png")]
    pub out: PathBuf,
    /// The frame's size [default: the output's]
    #[arg(long, value_name = "WxH", value_parser = size)]
    pub size: Option<Size>,
    /// The output whose picture and settings to use [default: the first]
    #[arg(long, value_name = "NAME")]
    pub output: Option<String>,
    #[arg(long, value_name = "N", value_parser = blur, help = BLUR)]
    pub blur: Option<f32>,
}

#[derive(Args)]
pub struct Render {
    /// The picture to read
    #[arg(value_name = "IN")]
    pub input: PathBuf,
    /// The PNG file to write
    #[arg(value_name = "OUT.png")]
    pub out: PathBuf,
    /// The result's size [default: the picture's own]
    #[arg(long, value_name = "WxH", value_parser = size)]
    pub size: Option<Size>,
    #[arg(long, default_value = "cover", help = MODES)]
    pub mode: Mode,
    #[arg(long, default_value = "#000000", help = COLOR)]
    pub color: Color,
    #[arg(long, default_value = "auto", help = BACKENDS)]
    pub backend: Backend,
    /// Where to resize: cpu or gpu
    #[arg(long, default_value = "cpu")]
    pub scaling: Scaling,
    #[arg(long, value_name = "N", default_value = "0", value_parser = blur, help = BLUR)]
    pub blur: f32,
    /// What fills the bars: color, or blur for a blurred copy of the picture
    #[arg(long, default_value = "color")]
    pub backdrop: Backdrop,
    /// Brighten an HDR picture by this many stops
    #[arg(long, value_name = "STOPS", default_value = "0", value_parser = exposure, allow_negative_numbers = true)]
    pub exposure: f32,
}

fn size(text: &str) -> anyhow::Result<Size> {
    let size: Size = text.parse()?;
    anyhow::ensure!(size.pixels() > 0, "the size {size} is empty");
    Fit::new(size, Mode::Cover).check()?;
    Ok(size)
}

fn blur(text: &str) -> anyhow::Result<f32> {
    fit_setting(text, |fit| &mut fit.blur)
}

fn exposure(text: &str) -> anyhow::Result<f32> {
    fit_setting(text, |fit| &mut fit.exposure)
}

/// A number in the range that a [`Fit`] allows for `field`.
fn fit_setting(text: &str, field: fn(&mut Fit) -> &mut f32) -> anyhow::Result<f32> {
    let mut fit = Fit::new(Size::NATIVE, Mode::Cover);
    *field(&mut fit) = text.parse()?;
    fit.check()?;
    Ok(*field(&mut fit))
}
