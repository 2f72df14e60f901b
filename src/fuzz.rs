//! The program's own parsers, for the targets in `fuzz/`. No other build has this module.

use std::path::Path;

use crate::config::{Config, Document};
use crate::sim::scenario::Scenario;

pub use crate::io::sip::fuzz as dns;
pub use crate::line::cesopsn::fuzz::run as cesopsn;
pub use crate::media::rtp::fuzz::run as rtp;
pub use crate::swmi::brew::fuzz::run as brew;
pub use crate::swmi::pei::fuzz::run as pei;
pub use crate::swmi::sap::fuzz::run as socket;
pub use crate::swmi::sip::fuzz::run as sip;

/// The octets as a configuration, and as a scenario.
pub fn scenario(octets: &[u8]) {
    let Ok(document) = Document::new(Path::new("fuzz.toml"), octets) else { return };
    _ = Config::read(&document);
    // A step that names a recording would have any file of this host opened.
    if !document.text().to_lowercase().replace('\\', "says").contains("says") {
        _ = Scenario::read(document, &mut Config::default());
    }
}
