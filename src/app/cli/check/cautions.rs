//! What a configuration allows, and yet may not be meant.

use tetra::Number;

use crate::config::Config;
use crate::config::core::Settings;
use crate::config::line::Line;
use crate::config::sip::Protocol;
use crate::gateway::routing::{self, Refusal};

/// `sections` are those that the file has.
pub fn all(config: &Config, sections: &[String]) -> Vec<String> {
    let fixed = of_security(config).into_iter().chain(of_cores(config));
    let fixed = fixed.filter(|&(holds, _)| holds).map(|(_, caution)| caution.to_owned());
    barred_emergency(config).chain(fixed).chain(without_effect(config, sections)).collect()
}

fn any_core(config: &Config, test: impl Fn(&Settings) -> bool) -> bool {
    config.cores.iter().any(|core| test(&core.settings))
}

/// Asks the rules themselves, for a radio that is on no list and for one that is denied.
fn barred_emergency(config: &Config) -> impl Iterator<Item = String> {
    config.gateway.public_emergency_numbers().iter().filter_map(|digits| {
        let number: Number = digits.parse().expect("digits are a number");
        let denied = config.access.deny_radios.first().map(|range| *range.0.start());
        let refusal = [None, denied]
            .into_iter()
            .find_map(|radio| routing::to_phone(config, radio, &number, None).err())
            .filter(|refusal| *refusal != Refusal::NoSuchPhone)?;
        Some(format!(
            "A call to {number} can be refused: {refusal}. Add it to `numbers` in [emergency]."
        ))
    })
}

fn of_security(config: &Config) -> [(bool, &'static str); 6] {
    let access = &config.access;
    let is_open = access.allow_callers.is_none() && access.allow_identities.is_none();
    let rows = config.directory.rows();
    let has_open_number = !config.ddi.is_empty()
        || rows
            .iter()
            .any(|row| row.identity.is_some() && row.number.is_some() && !row.asks_for_pin);
    [
        (
            is_open && !config.has_pin(),
            "Anyone who knows the number can call any radio or group: see [access].",
        ),
        (
            is_open && config.has_pin() && has_open_number,
            "Anyone can call the direct numbers for which no PIN is asked: see [access].",
        ),
        (
            any_core(config, |core| {
                let Settings::Sip(sip) = core else { return false };
                let is_exposed = !sip.listen.ip().to_canonical().is_loopback();
                is_exposed
                    && sip.peering.password.is_none()
                    && sip.peering.protocol == Protocol::Udp
            }),
            "Anyone who forges the SIP core's address can place calls: see `password`.",
        ),
        (
            config.lines.iter().filter_map(Line::trunk).any(|trunk| {
                let is_exposed = !trunk.bind.ip().to_canonical().is_loopback();
                is_exposed && trunk.phones.values().any(|password| password.expose().len() < 12)
            }),
            "A telephone's password has fewer than 12 characters, and could be guessed: see `phones`.",
        ),
        (
            any_core(config, |core| matches!(core, Settings::Brew(brew) if brew.is_exposed())),
            "Anyone on the way can hear Brew's calls, and take them over: see `tls_certificate`.",
        ),
        (
            config.history.as_ref().is_some_and(|history| history.token.is_none())
                && config.status.guard().is_some_and(|guard| guard.token.is_none()),
            "The status page will not show the history without a token: see `token` in [history].",
        ),
    ]
}

fn of_cores(config: &Config) -> [(bool, &'static str); 2] {
    let has_groups =
        any_core(config, |core| matches!(core, Settings::Brew(brew) if !brew.groups.is_empty()));
    let has_card = any_core(config, |core| match core {
        Settings::Builtin(_) => config.radios.iter().any(|radio| radio.device.is_some()),
        _ => matches!(core, Settings::Pei(_)),
    });
    [
        (
            has_groups && config.floor.vad_release_ms.0 > 5000,
            "A telephone keeps a group keyed for long after its last word: see `vad_release_ms`.",
        ),
        (
            has_card && !cfg!(feature = "sound-card"),
            "A sound card is needed, and this program was built without `--features sound-card`.",
        ),
    ]
}

fn without_effect(config: &Config, sections: &[String]) -> impl Iterator<Item = String> {
    let no_builtin = config.cores.builtin_settings().is_none();
    let reasons = [
        ("[[radio]]", no_builtin, "in `run`, since no core is the built-in one"),
        ("[[group]]", no_builtin, "in `run`, since no core is the built-in one"),
        ("[directory]", config.directory.file.is_none(), "without `file`"),
        ("[records]", config.records.file.is_none(), "without `file`"),
        ("[status]", config.status.guard().is_none(), "without `listen`"),
    ];
    let is_given =
        |section: &str| sections.iter().any(|key| key == section.trim_matches(['[', ']']));
    let idle = reasons.into_iter().filter(move |&(section, holds, _)| holds && is_given(section));
    idle.map(|(section, _, why)| format!("{section} has no effect {why}."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Document;

    const PIN: &str = "access.pin = 8642\n";

    fn told(text: &str) -> String {
        let document = Document::new("site.toml".as_ref(), text.as_bytes()).unwrap();
        all(&Config::read(&document).unwrap(), &document.top_keys().unwrap()).concat()
    }

    #[test]
    fn what_is_left_open_is_pointed_out() {
        let ddi = "ddi = [{ first_number = 41, first_ssi = 1 }]";
        let sip = "core = { kind = 'sip', listen = '192.0.2.1:5060', peer = '192.0.2.2:5060' }";
        assert_eq!(told(PIN), "");
        assert!(told(ddi).contains("any radio or group"));
        assert!(told(&[PIN, ddi].concat()).contains("no PIN is asked"));
        assert!(told(&[PIN, sip].concat()).contains("`password`"));
        let card = told(&[PIN, "core = { kind = 'pei', port = '/dev/ttyS0' }"].concat());
        assert_eq!(card.is_empty(), cfg!(feature = "sound-card"));
    }

    #[test]
    fn each_rule_that_can_bar_an_emergency_number_is_named() {
        for (key, value) in
            [("allow_radios", "[1101]"), ("deny_radios", "[1101]"), ("barred_prefixes", "['11']")]
        {
            let rule = format!("{PIN}gateway.country = 'de'\naccess.{key} = {value}\n");
            let open = told(&rule);
            assert!(
                open.contains("to 112") && open.contains("to 110") && open.contains(key),
                "{open}"
            );
            let half = told(&format!("{rule}emergency.numbers = ['112']"));
            assert!(!half.contains("to 112") && half.contains("to 110"), "{half}");
            assert_eq!(told(&format!("{rule}emergency.numbers = ['110', '112']")), "");
        }
        assert_eq!(told(&[PIN, "access.barred_prefixes = ['0900']"].concat()), "");
    }

    #[test]
    fn a_section_without_effect_is_named() {
        let radio = "radio = [{ ssi = 1101 }]\n";
        assert_eq!(told(&[PIN, radio].concat()), "");
        assert!(told(&[PIN, radio, "core.kind = 'sap'"].concat()).starts_with("[[radio]] has no"));
        assert_eq!(told(&[PIN, "[records]"].concat()), "[records] has no effect without `file`.");
    }
}
