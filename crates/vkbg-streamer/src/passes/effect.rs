//! A request that needs passes, on its way from a reader to the scheduler.

use std::sync::Arc;

use vkbg_image::Prepared;

use super::Scheduler;
use super::blur::Blur;
use super::dispatch::Level;
use super::environment::Lighting;
use super::job::Job;
use super::plan::Plan;
use crate::Texture;
use crate::error::Result;
use crate::gpu::Gpu;
use crate::schedule::Ticket;
use crate::streamer::Shared;
use crate::upload::{Picture, Target};

/// Pictures that have been read, and what to make of them.
pub(crate) struct Effect {
    pub(super) pictures: Vec<Picture>,
    pub(super) recipe: Recipe,
}

pub(super) enum Recipe {
    Blur(Blur),
    Lighting(Lighting),
}

impl Effect {
    /// The pixels that are worth keeping on disk. A whole sky would crowd out many wallpapers.
    pub fn to_cache(&self) -> Vec<Prepared> {
        match self.recipe {
            Recipe::Blur(_) => self.pictures.iter().flat_map(Picture::to_cache).collect(),
            Recipe::Lighting(_) => Vec::new(),
        }
    }

    /// Uploads the pictures, and leaves the rest to the scheduler.
    pub fn start(self, shared: &Arc<Shared>, ticket: Ticket, target: Target) {
        let upload = |picture: &Picture| picture.upload(&shared.gpu, &Target::default());
        match self.pictures.iter().map(upload).collect() {
            Ok(inputs) => {
                Scheduler::add(shared, ticket, Order { inputs, recipe: self.recipe, target });
            }
            Err(error) => ticket.finish(Err(error)),
        }
    }
}

/// An effect whose pictures are on the GPU.
pub(super) struct Order {
    inputs: Vec<Texture>,
    recipe: Recipe,
    target: Target,
}

impl Order {
    pub fn is_picture(&self) -> bool {
        matches!(self.recipe, Recipe::Blur(_))
    }

    /// Makes the pipelines and images that it needs.
    pub fn plan(&self, gpu: &Gpu) -> Result<Job> {
        let mut plan = Plan::new(gpu);
        let inputs: Vec<_> = self.inputs.iter().map(Level::from).collect();
        let result = match &self.recipe {
            Recipe::Blur(blur) => blur.plan(&mut plan, &inputs, &self.target)?,
            Recipe::Lighting(lighting) => lighting.plan(&mut plan, &inputs[0], &self.target)?,
        };
        Job::new(plan, self.inputs.clone(), result.image)
    }
}
