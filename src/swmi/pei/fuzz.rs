//! The fuzzer's way into the adapter.

use std::time::Instant;

use super::adapter::Adapter;
use crate::config::Config;
use crate::config::pei::Pei;
use crate::media::switch::STEP;

/// Gives it octets from the radio, a line every 20 ms.
pub fn run(octets: &[u8]) {
    let mut now = Instant::now();
    let settings = Pei { phone: "405550123".parse().ok(), ..Pei::default() };
    let network = Config::default().gateway.network();
    let mut adapter = Adapter::new(now, settings, network, ([127, 0, 0, 1], 4000).into());
    adapter.port_opened();
    while adapter.poll_command(now).is_some() {
        adapter.handle_octets(now, b"\r\nOK\r\n");
    }
    for line in octets.split_inclusive(|&octet| octet == b'\n') {
        adapter.handle_octets(now, line);
        now += STEP;
        adapter.step(now, false);
        while adapter.poll_event().is_some() {}
        if let Some(command) = adapter.poll_command(now) {
            assert!(command.starts_with("AT") && command.matches(char::is_control).count() == 1);
        }
    }
}
