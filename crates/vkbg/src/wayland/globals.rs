//! The compositor's globals, and what they say it can do.

use vkbg_protocol::{Format, Fourcc, Memory};
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_display::WlDisplay;
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::protocol::wl_shm::{self, WlShm};
use wayland_client::protocol::wl_subcompositor::WlSubcompositor;
use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, delegate_noop};
use wayland_protocols::wp::alpha_modifier::v1::client::wp_alpha_modifier_v1::WpAlphaModifierV1;
use wayland_protocols::wp::fractional_scale::v1::client::wp_fractional_scale_manager_v1::WpFractionalScaleManagerV1;
use wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;
use wayland_protocols::xdg::xdg_output::zv1::client::zxdg_output_manager_v1::ZxdgOutputManagerV1;
use wayland_protocols_wlr::layer_shell::v1::client::zwlr_layer_shell_v1::ZwlrLayerShellV1;

use super::color::ColorManager;
use super::dmabuf::Dmabuf;
use super::session::Ending;
use super::state::State;
use crate::frames::Route;

const SDR_FORMATS: [Fourcc; 2] = [Fourcc::XR24, Fourcc::XB24];
const HDR_FORMATS: [Fourcc; 2] = [Fourcc::XB4H, Fourcc::AB4H];

/// The globals that the compositor has announced.
pub struct Registry {
    pub proxy: WlRegistry,
    announced: Vec<Announced>,
}

pub struct Announced {
    pub name: u32,
    pub version: u32,
    interface: String,
}

impl Registry {
    pub fn new(display: &WlDisplay, queue: &QueueHandle<State>) -> Self {
        Self { proxy: display.get_registry(queue, ()), announced: Vec::new() }
    }

    pub fn all<I: Proxy>(&self) -> impl Iterator<Item = &Announced> {
        self.announced.iter().filter(|global| global.interface == I::interface().name)
    }

    /// Binds `I` at the highest version in `versions` that the compositor has.
    fn bind<I>(
        &self,
        versions: std::ops::RangeInclusive<u32>,
        queue: &QueueHandle<State>,
    ) -> Option<I>
    where
        I: Proxy + 'static,
        State: Dispatch<I, ()>,
    {
        let global = self.all::<I>().find(|global| global.version >= *versions.start())?;
        Some(self.proxy.bind(global.name, global.version.min(*versions.end()), queue, ()))
    }
}

pub struct Globals {
    pub compositor: WlCompositor,
    pub shm: WlShm,
    pub layer_shell: ZwlrLayerShellV1,
    pub dmabuf: Option<Dmabuf>,
    pub xdg_outputs: Option<ZxdgOutputManagerV1>,
    pub viewporter: Option<WpViewporter>,
    pub fractional_scale: Option<WpFractionalScaleManagerV1>,
    pub subcompositor: Option<WlSubcompositor>,
    pub alpha_modifier: Option<WpAlphaModifierV1>,
    pub color: Option<ColorManager>,
    /// The HDR formats that `wl_shm` takes.
    shm_hdr: Vec<Fourcc>,
}

impl Globals {
    pub fn bind(registry: &Registry, queue: &QueueHandle<State>) -> Result<Self, Ending> {
        Ok(Self {
            compositor: registry.bind(3..=4, queue).ok_or(Ending::Lacks("wl_compositor 3"))?,
            shm: registry.bind(1..=1, queue).ok_or(Ending::Lacks("wl_shm"))?,
            layer_shell: registry.bind(1..=4, queue).ok_or(Ending::Lacks("wlr-layer-shell"))?,
            dmabuf: registry.bind(3..=4, queue).map(|proxy| Dmabuf::new(proxy, queue)),
            xdg_outputs: registry.bind(1..=3, queue),
            viewporter: registry.bind(1..=1, queue),
            fractional_scale: registry.bind(1..=1, queue),
            subcompositor: registry.bind(1..=1, queue),
            alpha_modifier: registry.bind(1..=1, queue),
            color: registry.bind(1..=1, queue).map(ColorManager::new),
            shm_hdr: Vec::new(),
        })
    }

    /// The names of the protocols in use.
    pub fn names(&self) -> Vec<&'static str> {
        let all = [
            ("wlr-layer-shell", true),
            ("linux-dmabuf", self.dmabuf.is_some()),
            ("viewporter", self.viewporter.is_some()),
            ("fractional-scale", self.fractional_scale.is_some()),
            ("alpha-modifier", self.alpha_modifier.is_some()),
            ("color-management", self.color.is_some()),
        ];
        all.into_iter().filter_map(|(name, present)| present.then_some(name)).collect()
    }

    /// The compositor's GPU.
    pub fn device(&self) -> Option<u64> {
        self.dmabuf.as_ref()?.main_device()
    }

    /// The ways to an output, best first, and the reason if none is a DMA-BUF.
    pub fn routes(&self, hdr: bool) -> (Vec<Route>, Option<String>) {
        let dmabuf = |fourccs| {
            let formats = self.dmabuf.as_ref().map(|dmabuf| dmabuf.formats(fourccs));
            Route::list(&[Memory::Dmabuf], &formats.unwrap_or_default())
        };
        let sdr = dmabuf(SDR_FORMATS);
        let fallback = sdr.is_empty().then_some(match self.dmabuf {
            Some(_) => "the compositor takes no DMA-BUF in XR24 or XB24 with an explicit modifier",
            None => "the compositor does not offer linux-dmabuf",
        });

        let mut routes = Vec::new();
        if hdr {
            let shm: Vec<_> = self.shm_hdr.iter().copied().map(Format::linear).collect();
            let all = dmabuf(HDR_FORMATS).into_iter().chain(Route::list(&[Memory::Shm], &shm));
            routes.extend(all.map(|route| Route { hdr_only: true, ..route }));
        }
        routes.extend(sdr);
        routes.push(Route::SHM);
        (routes, fallback.map(str::to_owned))
    }
}

impl Dispatch<WlRegistry, ()> for State {
    fn event(
        state: &mut Self,
        _: &WlRegistry,
        event: wl_registry::Event,
        (): &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        let announced = &mut state.registry.announced;
        match event {
            wl_registry::Event::Global { name, interface, version } => {
                announced.push(Announced { name, version, interface });
            }
            wl_registry::Event::GlobalRemove { name } => {
                announced.retain(|global| global.name != name);
                state.remove_output(name);
            }
            _ => {}
        }
    }
}

impl Dispatch<WlShm, ()> for State {
    fn event(
        state: &mut Self,
        _: &WlShm,
        event: wl_shm::Event,
        (): &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let (wl_shm::Event::Format { format }, Some(globals)) = (event, &mut state.globals) {
            globals.shm_hdr.extend(Some(Fourcc(format.into())).filter(|f| HDR_FORMATS.contains(f)));
        }
    }
}

delegate_noop!(State: WlCompositor);
delegate_noop!(State: WlSubcompositor);
delegate_noop!(State: WpAlphaModifierV1);
delegate_noop!(State: WpFractionalScaleManagerV1);
delegate_noop!(State: WpViewporter);
delegate_noop!(State: ZwlrLayerShellV1);
delegate_noop!(State: ZxdgOutputManagerV1);
