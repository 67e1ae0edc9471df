//! Values and states as bytes. `docs/file-format.md` describes them.

mod catalogue;
mod decode;
mod encode;
mod functions;
pub(crate) mod records;
mod state;
mod wire;

pub(crate) use catalogue::{Catalogue, Thing};
pub(crate) use decode::Decoder;
pub(crate) use encode::{Encoder, payload};
pub(crate) use state::set_layers;
pub(crate) use wire::{Input, RecordTag, ensure, malformed};
