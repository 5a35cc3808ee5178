//! The crate through its public API, on files that the tests generate.

mod avif;
mod cache;
mod color;
mod damage;
mod effects;
mod fitting;
mod formats;
mod hdr;
mod jpeg;
mod support;
mod textures;
mod writers;
