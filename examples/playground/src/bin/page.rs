//! The WebAssembly module that the page's workers load.

use std::cell::RefCell;

use everlisp_playground::Playground;

thread_local! {
    static PLAYGROUND: RefCell<Playground> = RefCell::default();
}

#[unsafe(no_mangle)]
extern "C" fn make_room(length: usize) -> *mut u8 {
    everlisp_playground::make_room(length)
}

#[unsafe(no_mangle)]
extern "C" fn exchange() -> usize {
    everlisp_playground::exchange(|request| {
        PLAYGROUND.with_borrow_mut(|playground| playground.answer(request))
    })
}

fn main() {}
