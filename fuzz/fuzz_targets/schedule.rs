//! The text of a schedule. What parses must print, and parse back to the same.

#![no_main]

use slotwise_ir::schedule::Schedule;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(schedule) = text.parse::<Schedule>() {
        let printed = schedule.to_string();
        assert_eq!(printed.parse::<Schedule>().unwrap().to_string(), printed);
    }
});
