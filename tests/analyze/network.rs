//! Writes IP packets and captures octet by octet, for the tests of `analyze` and `decode`.

/// From 192.0.2.1 to 192.0.2.2. `fragment` holds the flags and the offset.
pub fn ipv4(protocol: u8, fragment: u16, payload: &[u8]) -> Vec<u8> {
    let words = [0x4500, 20 + payload.len() as u16, 1, fragment, 0x4000 | u16::from(protocol), 0];
    [&words.map(u16::to_be_bytes).concat(), &[192, 0, 2, 1, 192, 0, 2, 2][..], payload].concat()
}

/// An IP packet from this port to port 5070.
pub fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    let header = [port, 5070, 8 + payload.len() as u16, 0].map(u16::to_be_bytes).concat();
    ipv4(17, 0, &[&header, payload].concat())
}

/// A pcap file of frames, each with its time in ms.
pub fn capture(link: u32, frames: impl IntoIterator<Item = (usize, Vec<u8>)>) -> Vec<u8> {
    let mut file = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 65535, link].map(u32::to_le_bytes).concat();
    for (ms, frame) in frames {
        let header = [1000 + ms / 1000, ms % 1000 * 1000, frame.len(), frame.len()];
        file.extend(header.map(|word| (word as u32).to_le_bytes()).concat());
        file.extend(frame);
    }
    file
}
