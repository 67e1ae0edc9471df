//! Decoding the bytes of a source file, which an editor may have saved as UTF-8 or UTF-16.

use std::path::Path;

use crate::error::{Error, Result, Source, error};

const ADVICE: &str = "save the file as UTF-8";

impl Source {
    /// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
    ///
    /// Nothing in a file tells one legacy code page from another, so anything else is a read error
    /// that points at the first byte in question.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self> {
        match bytes {
            [0xFF, 0xFE, 0, 0, ..]
            | [0, 0, 0xFE, 0xFF, ..]
            | [1..=0xFF, 0, 0, 0, ..]
            | [0, 0, 0, 1..=0xFF, ..] => Err(undecodable(
                name,
                "",
                &format!("the text is UTF-32; {ADVICE}"),
            )),
            [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => utf16(name, bytes, u16::from_le_bytes),
            [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => utf16(name, bytes, u16::from_be_bytes),
            _ => match bytes.utf8_chunks().next() {
                Some(chunk) if !chunk.invalid().is_empty() => {
                    let byte = chunk.invalid()[0];
                    let message = format!(
                        "byte 0x{byte:02X} is not UTF-8 and may be from a legacy code page; \
                         {ADVICE}"
                    );
                    Err(undecodable(name, chunk.valid(), &message))
                }
                chunk => Ok(Self::new(name, chunk.map_or("", |chunk| chunk.valid()))),
            },
        }
    }

    /// Reads and [decodes](Self::decode) a file, and names the source after its path.
    pub fn read_file(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        let bytes = std::fs::read(path).map_err(|cause| {
            Error::host(cause).reworded(|cause| format!("cannot read {name}: {cause}"))
        })?;
        Self::decode(&name, &bytes)
    }
}

fn utf16(name: &str, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Source> {
    let (units, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(units.len());
    let is_whole = char::decode_utf16(units.iter().copied().map(unit))
        .all(|char| char.map(|char| text.push(char)).is_ok());
    if is_whole && odd_byte.is_empty() {
        return Ok(Source::new(name, &text));
    }
    Err(undecodable(
        name,
        &text,
        &format!("the text looks like UTF-16 but is damaged here; {ADVICE}"),
    ))
}

/// An error located just after the text that could be decoded.
fn undecodable(name: &str, decoded: &str, message: &str) -> Error {
    let source = Source::new(name, &format!("{decoded}{}", char::REPLACEMENT_CHARACTER));
    let end = source.text().len();
    error!(Read, "{message}").at(Some(
        &source.locate(end - char::REPLACEMENT_CHARACTER.len_utf8()..end),
    ))
}
