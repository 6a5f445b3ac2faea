//! The one export, and the three functions that JavaScript supplies.
#![allow(unsafe_code)]

use zeroize::Zeroizing;

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Copies the next array of the call, which has this length. Gives that of the one after it.
    fn take(to: *mut u8, length: usize) -> usize;
    /// Copies an array of the reply. The first is its JSON.
    fn give(from: *const u8, length: usize);
    /// Fills the bytes from the platform's cryptographic generator, or throws.
    fn random(to: *mut u8, length: usize);
}

fn reply(bytes: &[u8]) {
    // SAFETY: the host only reads these bytes.
    unsafe { give(bytes.as_ptr(), bytes.len()) }
}

/// Runs a call of `count` arrays, of which the first is JSON of `length` bytes.
#[unsafe(no_mangle)]
extern "C" fn call(count: usize, mut length: usize) {
    // A panic traps, and the host then finds its message in place of a reply.
    std::panic::set_hook(Box::new(|panic| reply(panic.to_string().as_bytes())));
    let arrays = Vec::from_iter((0..count).map(|_| {
        let mut array = Zeroizing::new(vec![0; length]);
        // SAFETY: the host writes no more than this length.
        length = unsafe { take(array.as_mut_ptr(), array.len()) };
        array
    }));
    let arrays = Vec::from_iter(arrays.iter().map(|array| &array[..]));
    let (json, bytes) = crate::party::call(&arrays);
    reply(json.as_bytes());
    reply(&Zeroizing::new(bytes));
}

/// Where `getrandom` finds randomness. `build.mjs` selects this backend.
#[unsafe(no_mangle)]
unsafe extern "Rust" fn __getrandom_v03_custom(
    to: *mut u8,
    length: usize,
) -> Result<(), getrandom::Error> {
    // SAFETY: `getrandom` passes a buffer of this length.
    unsafe { random(to, length) };
    Ok(())
}
