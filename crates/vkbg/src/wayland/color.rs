//! color-management-v1: whether an output can show HDR, and how to say that a frame is HDR.
//!
//! An HDR frame is linear light in sRGB primaries. That transfer function's default luminances
//! put reference white at 1.0, which is what the frame means by it.

use wayland_client::protocol::wl_output::WlOutput;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, QueueHandle, WEnum, delegate_noop};
use wayland_protocols::wp::color_management::v1::client::{
    wp_color_management_output_v1::WpColorManagementOutputV1,
    wp_color_management_surface_v1::WpColorManagementSurfaceV1,
    wp_color_manager_v1::{
        self as manager, Feature, Primaries, RenderIntent, TransferFunction, WpColorManagerV1,
    },
    wp_image_description_creator_params_v1::WpImageDescriptionCreatorParamsV1,
    wp_image_description_info_v1::{self as info, WpImageDescriptionInfoV1},
    wp_image_description_v1::{self as description, WpImageDescriptionV1},
};

use super::state::State;

pub struct ColorManager {
    proxy: WpColorManagerV1,
    /// Whether it has parametric descriptions, the linear transfer function and sRGB primaries.
    advertised: [bool; 3],
    linear: Linear,
}

/// The description of our HDR frames.
enum Linear {
    Awaited,
    Ready(WpImageDescriptionV1),
    Unavailable,
}

impl ColorManager {
    pub fn new(proxy: WpColorManagerV1) -> Self {
        Self { proxy, advertised: [false; 3], linear: Linear::Awaited }
    }

    pub fn watch(&self, output: &WlOutput, name: u32, queue: &QueueHandle<State>) -> OutputColor {
        let proxy = self.proxy.get_output(output, queue, name);
        proxy.get_image_description(queue, OfOutput(name));
        OutputColor { proxy, is_bright: None, reference: 0, peak: 0 }
    }

    /// Whether HDR frames suit the output, or `None` until the compositor has said.
    pub fn takes_hdr(&self, output: &OutputColor) -> Option<bool> {
        match self.linear {
            Linear::Awaited => None,
            Linear::Ready(_) => output.is_bright,
            Linear::Unavailable => Some(false),
        }
    }

    /// Marks `surface` as HDR from its next commit, until the result is destroyed.
    pub fn mark(
        &self,
        surface: &WlSurface,
        queue: &QueueHandle<State>,
    ) -> Option<WpColorManagementSurfaceV1> {
        let Linear::Ready(linear) = &self.linear else { return None };
        let marked = self.proxy.get_surface(surface, queue, ());
        marked.set_image_description(linear, RenderIntent::Perceptual);
        Some(marked)
    }

    fn hear(&mut self, event: manager::Event, queue: &QueueHandle<State>) {
        use manager::Event::{Done, SupportedFeature, SupportedPrimariesNamed, SupportedTfNamed};
        let [parametric, linear, srgb] = &mut self.advertised;
        match event {
            SupportedFeature { feature: WEnum::Value(Feature::Parametric) } => *parametric = true,
            SupportedTfNamed { tf: WEnum::Value(TransferFunction::ExtLinear) } => *linear = true,
            SupportedPrimariesNamed { primaries: WEnum::Value(Primaries::Srgb) } => *srgb = true,
            Done if *parametric && *linear && *srgb => {
                let creator = self.proxy.create_parametric_creator(queue, ());
                creator.set_tf_named(TransferFunction::ExtLinear);
                creator.set_primaries_named(Primaries::Srgb);
                creator.create(queue, ());
            }
            Done => self.linear = Linear::Unavailable,
            _ => {}
        }
    }
}

/// How bright an output goes.
pub struct OutputColor {
    proxy: WpColorManagementOutputV1,
    /// Whether it goes past SDR white. If not, our tone curve beats the compositor's clipping.
    is_bright: Option<bool>,
    reference: u32,
    peak: u32,
}

impl Drop for OutputColor {
    fn drop(&mut self) {
        self.proxy.destroy();
    }
}

/// Marks the description of the output with this global name.
struct OfOutput(u32);

impl State {
    fn color_manager(&mut self) -> Option<&mut ColorManager> {
        self.globals.as_mut()?.color.as_mut()
    }

    fn output_color(&mut self, name: u32) -> Option<&mut OutputColor> {
        self.outputs.get_mut(&name)?.color.as_mut()
    }
}

impl Dispatch<WpColorManagerV1, ()> for State {
    fn event(
        state: &mut Self,
        _: &WpColorManagerV1,
        event: manager::Event,
        (): &(),
        _: &Connection,
        queue: &QueueHandle<Self>,
    ) {
        if let Some(manager) = state.color_manager() {
            manager.hear(event, queue);
        }
    }
}

impl Dispatch<WpImageDescriptionV1, ()> for State {
    fn event(
        state: &mut Self,
        proxy: &WpImageDescriptionV1,
        event: description::Event,
        (): &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let Some(manager) = state.color_manager() {
            manager.linear = match event {
                description::Event::Failed { .. } => Linear::Unavailable,
                _ => Linear::Ready(proxy.clone()),
            };
        }
    }
}

/// Its one event says that the description has changed.
impl Dispatch<WpColorManagementOutputV1, u32> for State {
    fn event(
        _: &mut Self,
        proxy: &WpColorManagementOutputV1,
        _: <WpColorManagementOutputV1 as wayland_client::Proxy>::Event,
        name: &u32,
        _: &Connection,
        queue: &QueueHandle<Self>,
    ) {
        proxy.get_image_description(queue, OfOutput(*name));
    }
}

impl Dispatch<WpImageDescriptionV1, OfOutput> for State {
    fn event(
        state: &mut Self,
        proxy: &WpImageDescriptionV1,
        event: description::Event,
        &OfOutput(name): &OfOutput,
        _: &Connection,
        queue: &QueueHandle<Self>,
    ) {
        match (state.output_color(name), event) {
            (Some(color), description::Event::Failed { .. }) => color.is_bright = Some(false),
            (Some(_), _) => drop(proxy.get_information(queue, name)),
            (None, _) => {}
        }
        proxy.destroy();
    }
}

impl Dispatch<WpImageDescriptionInfoV1, u32> for State {
    fn event(
        state: &mut Self,
        _: &WpImageDescriptionInfoV1,
        event: info::Event,
        name: &u32,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        let Some(color) = state.output_color(*name) else { return };
        match event {
            info::Event::Luminances { max_lum, reference_lum, .. } => {
                color.reference = reference_lum;
                // The target's peak, if one is given, is the truer.
                if color.peak == 0 {
                    color.peak = max_lum;
                }
            }
            info::Event::TargetLuminance { max_lum, .. } => color.peak = max_lum,
            info::Event::Done => {
                color.is_bright = Some(std::mem::take(&mut color.peak) > color.reference)
            }
            _ => {}
        }
    }
}

delegate_noop!(State: WpColorManagementSurfaceV1);
delegate_noop!(State: WpImageDescriptionCreatorParamsV1);
