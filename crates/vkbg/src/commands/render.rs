//! `vkbg render`: the daemon's way from a file to a frame, with no daemon.

use vkbg_image::{Fit, Loader, Size, Source};
use vkbg_protocol::{Format, Fourcc, Memory};

use super::png;
use crate::cli::Render;
use crate::config;
use crate::frames::{Maker, Order, Product, Route, shm};

pub fn run(arguments: Render) -> anyhow::Result<()> {
    let Render { input, out, size, mode, color, backend, scaling, blur, backdrop, exposure } =
        arguments;
    let mut fit = Fit::new(size.unwrap_or(Size::NATIVE), mode);
    (fit.color, fit.blur, fit.backdrop, fit.exposure) = (color, blur, backdrop, exposure);
    let order = Order {
        source: Source::File(input),
        revision: 0,
        fit,
        product: Product::Picture,
        routes: Route::list(&[Memory::Shm], &[Format::linear(Fourcc::XB24)]).into(),
        device: None,
    };
    let maker =
        Maker::new(config::Gpu { backend, scaling, ..config::Gpu::default() }, Loader::new());
    let frame = maker.make_now(&order)?;
    png::save(&out, frame.size, &shm::map(&frame)?, frame.planes[0].stride as usize)
}
