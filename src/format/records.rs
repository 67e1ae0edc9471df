//! The outer layer of the format: a header, then records with checksums.

use crate::error::{Result, bail, error};

/// The high bit and the line ends show at once if something has treated the file as text.
const MAGIC: &[u8; 12] = b"\x89everlisp\r\n\x1a";
/// The format that is written. Each only adds tags to the one before, so all are read alike.
const FORMAT: u32 = 2;

/// Gives the bytes followed by their checksum.
fn checked(bytes: &[u8]) -> Vec<u8> {
    [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat()
}

pub(crate) fn header() -> Vec<u8> {
    header_of(FORMAT)
}

fn header_of(format: u32) -> Vec<u8> {
    checked(&[&MAGIC[..], &format.to_le_bytes()].concat())
}

/// Makes a record: the length, then the payload. The length has a checksum of its own, so that a
/// damaged one is not taken for a record that was cut short.
pub(crate) fn record(payload: &[u8]) -> Result<Vec<u8>> {
    let length = u32::try_from(payload.len())
        .map_err(|_| error!(Host, "one change cannot be larger than 4 GiB"))?;
    Ok([checked(&length.to_le_bytes()), checked(payload)].concat())
}

/// The whole records of a file.
pub(crate) struct Records<'a> {
    pub payloads: Vec<&'a [u8]>,
    /// Where the last one ends. Anything after that is a record whose writing was interrupted.
    pub length: usize,
}

/// The result of reading some bytes and the checksum after them.
enum Checked<'a> {
    Whole(&'a [u8]),
    /// The file ends inside them, or has only zeros from some point in them on.
    Truncated,
    Corrupt,
}

fn take_checked<'a>(rest: &mut &'a [u8], length: usize) -> Checked<'a> {
    let Some(chunk) = rest.split_off(..length.saturating_add(4)) else {
        return Checked::Truncated;
    };
    let (bytes, checksum) = chunk.split_at(length);
    let wanted = crc32fast::hash(bytes).to_le_bytes();
    let written = checksum
        .iter()
        .rposition(|byte| *byte != 0)
        .map_or(0, |last| last + 1);
    if checksum == wanted {
        Checked::Whole(bytes)
    } else if wanted.starts_with(&checksum[..written]) && is_unwritten(rest) {
        Checked::Truncated
    } else {
        Checked::Corrupt
    }
}

/// After a crash, some file systems show the blocks that were never written as zeros.
pub(crate) fn is_unwritten(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| *byte == 0)
}

fn number(bytes: &[u8]) -> u32 {
    bytes
        .last_chunk()
        .map_or(0, |bytes| u32::from_le_bytes(*bytes))
}

pub(crate) fn records(file: &[u8]) -> Result<Records<'_>> {
    let mut rest = file;
    let mut records = Records {
        payloads: Vec::new(),
        length: 0,
    };
    if (1..=FORMAT).any(|format| header_of(format).starts_with(file)) {
        return Ok(records);
    }
    match take_checked(&mut rest, MAGIC.len() + 4) {
        _ if !file.starts_with(MAGIC) => bail!(Host, "it is not an everlisp timeline"),
        Checked::Whole(header) if (1..=FORMAT).contains(&number(header)) => {}
        _ if file
            .get(..MAGIC.len() + 4)
            .is_some_and(|header| number(header) > FORMAT) =>
        {
            bail!(
                Host,
                "it has format {}, which is newer than this release's format {FORMAT}",
                number(&file[..MAGIC.len() + 4])
            );
        }
        _ => bail!(Host, "it is damaged: the header fails its checksum"),
    }
    while !is_unwritten(rest) {
        let start = file.len() - rest.len();
        let chunk = match take_checked(&mut rest, 4) {
            Checked::Whole(length) => take_checked(&mut rest, number(length) as usize),
            other => other,
        };
        match chunk {
            Checked::Whole(payload) => records.payloads.push(payload),
            Checked::Truncated => break,
            Checked::Corrupt => bail!(
                Host,
                "it is damaged: the record at byte {start} fails its checksum"
            ),
        }
        records.length = file.len() - rest.len();
    }
    Ok(records)
}
