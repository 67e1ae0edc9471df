//! Passing messages between JavaScript and WebAssembly, through one buffer.
//!
//! A message is a line of JSON, followed by any bytes. JavaScript asks for room, writes its request
//! there, has it exchanged for the answer, and asks for the room again to read that.

use std::cell::RefCell;

use serde_json::Value as Json;

thread_local! {
    static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// A request or an answer.
#[derive(Default)]
pub struct Message {
    /// What it says.
    pub json: Json,
    /// The file that goes with it, if any.
    pub bytes: Vec<u8>,
}

/// Gives the buffer this length, and gives its address.
pub fn make_room(length: usize) -> *mut u8 {
    BUFFER.with_borrow_mut(|buffer| {
        buffer.resize(length, 0);
        buffer.as_mut_ptr()
    })
}

/// Replaces the request in the buffer by its answer, and gives the length of that.
pub fn exchange(answer: impl FnOnce(Message) -> Message) -> usize {
    let request = BUFFER.take();
    let mut parts = request.splitn(2, |byte| *byte == b'\n');
    let json = serde_json::from_slice(parts.next().unwrap_or_default()).unwrap_or_default();
    let answer = answer(Message {
        json,
        bytes: parts.next().unwrap_or_default().to_vec(),
    });
    BUFFER.set([answer.json.to_string().as_bytes(), b"\n", &answer.bytes].concat());
    BUFFER.with_borrow(Vec::len)
}
