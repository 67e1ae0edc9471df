//! Writes values and states as bytes, reads them back, and takes their fingerprints.
//! `docs/file-format.md` describes the format.

mod bases;
mod cells;
mod collections;
mod decode;
mod encode;
mod fingerprint;
mod functions;
mod lineage;
mod object_table;
pub(crate) mod records;
mod state;
mod wire;

pub(crate) use decode::Decoder;
pub(crate) use encode::{Encoder, payload};
pub(crate) use functions::Writer;
pub(crate) use object_table::{FileObject, ObjectTable};
pub(crate) use state::set_layers;
pub(crate) use wire::{ByteReader, InputTag, RecordTag, ensure, malformed};
