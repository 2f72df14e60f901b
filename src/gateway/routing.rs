//! The rules that decide where a call goes, or why it is refused. They read only the configuration,
//! so the `route` command gives the same answers as a call gets.

use tetra::isdncc::Cause as TetraCause;
use tetra::{Identity, Number};

use crate::config::Config;
use crate::config::trunk::Trunk;
use crate::config::values::is_callable;
use crate::ports::telephone::{Cause, Dialled, Presentation};

/// More than any number has, with its prefix (§4.6.1.4).
const MAX_CALLED_DIGITS: usize = 32;

/// The call priority of an emergency call.
pub const EMERGENCY_PRIORITY: u8 = 15;

/// Why the gateway refuses a call, in words for an operator.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the number is not the gateway's own, and is in neither [[ddi]] nor the directory")]
    NotOurNumber,
    #[error("the number is only the beginning of one of ours")]
    IncompleteNumber,
    #[error("the number cannot be called")]
    InvalidNumber,
    #[error("the keys are no identity, short code or extension")]
    InvalidKeys,
    #[error("the caller did not key the right PIN")]
    WrongPin,
    #[error("`{0}` in [access] does not admit the call")]
    AccessList(&'static str),
    #[error("`barred_prefixes` in [access] bars {0}")]
    Barred(Number),
    #[error("no core has the identity in its `identities`")]
    NoCore,
    #[error("no core that serves the identity is up")]
    CoreDown,
    #[error("the call is not a speech call in A-law")]
    NotSpeech,
    #[error("the line is draining, or the gateway is stopping")]
    Draining,
    #[error("the gateway is stopping")]
    Stopping,
    #[error("no port is free for speech")]
    NoPort,
    #[error("no channel is free")]
    NoChannel,
    #[error("the number is none of the `phones`, and no line leads to other numbers")]
    NoSuchPhone,
    #[error("no line is in service")]
    NoLine,
}

impl Refusal {
    pub fn causes(&self) -> (Cause, TetraCause) {
        match self {
            Self::NotOurNumber | Self::NoCore | Self::NoSuchPhone => {
                (Cause::UNALLOCATED_NUMBER, TetraCause::INVALID_NUMBER)
            }
            Self::IncompleteNumber | Self::InvalidNumber | Self::InvalidKeys => {
                (Cause::INVALID_NUMBER_FORMAT, TetraCause::INVALID_NUMBER)
            }
            Self::WrongPin | Self::AccessList(_) | Self::Barred(_) => {
                (Cause::CALL_REJECTED, TetraCause::NOT_ALLOWED)
            }
            Self::CoreDown | Self::Stopping => (Cause::TEMPORARY_FAILURE, TetraCause::NO_ROUTE),
            Self::NotSpeech => (Cause::INCOMPATIBLE_DESTINATION, TetraCause::INCOMPATIBLE),
            Self::Draining | Self::NoChannel => {
                (Cause::NO_CHANNEL_AVAILABLE, TetraCause::CONGESTION)
            }
            Self::NoPort => (Cause::RESOURCE_UNAVAILABLE, TetraCause::CONGESTION),
            Self::NoLine => (Cause::NETWORK_OUT_OF_ORDER, TetraCause::NO_ROUTE),
        }
    }
}

/// What a number that a telephone has dialled stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// The gateway's own number.
    Own,
    Ddi(Identity),
    /// The beginning of one of our numbers, of which more may come.
    Partial,
}

/// A number is ours as the network sent it, or with the prefix that its type implies.
pub fn route(config: &Config, called: &Dialled) -> Result<Route, Refusal> {
    let forms = [called.as_sent.as_str(), &called.dialable];
    let own = config.gateway.number.as_str();
    if forms.contains(&own) {
        Ok(Route::Own)
    } else if let Some(identity) = forms.iter().find_map(|digits| config.ddi.identity(digits)) {
        Ok(Route::Ddi(identity))
    } else if !forms.iter().any(|digits| own.starts_with(digits) || config.ddi.begins_with(digits))
    {
        Err(Refusal::NotOurNumber)
    } else if !called.is_complete && called.as_sent.len() < MAX_CALLED_DIGITS {
        Ok(Route::Partial)
    } else if called.as_sent.is_empty() {
        // A line with one number need not be told it.
        Ok(Route::Own)
    } else {
        Err(Refusal::IncompleteNumber)
    }
}

/// What digits stand for in the second stage: an abbreviation, a short code, an identity of the
/// directory, an extension, or else any identity.
pub fn keyed(config: &Config, digits: &str) -> Option<Identity> {
    let (directory, own) = (&config.directory, config.gateway.number.as_str());
    let identity = digits.parse().ok();
    // An extension takes the place of the last digits of the gateway's own number.
    let stem = &own[..own.len().saturating_sub(digits.len())];
    let extension =
        || config.ddi.identity(&[stem, digits].concat()).filter(|_| directory.file.is_some());
    (config.dialling.abbreviations.get(digits).map(|identity| identity.0))
        .or_else(|| directory.by_short_code(digits)?.identity)
        .or(identity.filter(|&identity| directory.by_identity(identity).is_some()))
        .or_else(extension)
        .or(identity)
}

/// Whether a call to the direct number of a radio or group needs a PIN.
pub fn needs_pin(config: &Config, identity: Identity) -> bool {
    config.directory.by_identity(identity).is_some_and(|row| row.asks_for_pin)
}

pub fn admit_caller(config: &Config, number: Option<&Number>) -> Result<(), Refusal> {
    config.access.refuses_caller(number).map_or(Ok(()), |list| Err(Refusal::AccessList(list)))
}

pub fn admit_called(config: &Config, identity: Identity) -> Result<(), Refusal> {
    let list = config.access.refuses_called(identity, config.gateway.network());
    list.map_or(Ok(()), |list| Err(Refusal::AccessList(list)))
}

/// Whom a radio's call reaches.
pub struct Telephones {
    /// They are tried in turn. Only an emergency call has several.
    pub numbers: Vec<Number>,
    pub is_emergency: bool,
}

/// What becomes of a number that a radio has dialled.
pub fn to_phone(
    config: &Config,
    radio: Option<Identity>,
    dialled: &Number,
    priority: Option<u8>,
) -> Result<Telephones, Refusal> {
    if !is_callable(dialled) {
        return Err(Refusal::InvalidNumber);
    }
    let row = config.directory.by_short_code(dialled.as_str()).filter(|row| row.identity.is_none());
    // A short code never hides a public emergency number.
    let row =
        row.filter(|_| !config.gateway.public_emergency_numbers().contains(&dialled.as_str()));
    let number = row.and_then(|row| row.number.clone()).unwrap_or_else(|| dialled.clone());
    if let Some(emergency) = &config.emergency {
        let is_listed = emergency.numbers.iter().any(|listed| listed.0 == *dialled);
        let mut numbers: Vec<_> = emergency.to.iter().map(|to| to.0.clone()).collect();
        if is_listed && numbers.is_empty() {
            numbers.push(dialled.clone());
        } else if !is_listed {
            numbers.retain(|other| *other != number);
            numbers.insert(0, number.clone());
        }
        if is_listed || priority == Some(EMERGENCY_PRIORITY) {
            return Ok(Telephones { numbers, is_emergency: true });
        }
    }
    if let Some(prefix) = barring(config, &number) {
        return Err(Refusal::Barred(prefix.clone()));
    }
    match config.access.refuses_radio(radio, config.gateway.network()) {
        Some(list) => Err(Refusal::AccessList(list)),
        None if !config.lines.is_empty() && lines_for(config, &number).is_empty() => {
            Err(Refusal::NoSuchPhone)
        }
        None => Ok(Telephones { numbers: vec![number], is_emergency: false }),
    }
}

/// The lines that have this number among their `phones`, or else all that lead to a network.
pub fn lines_for(config: &Config, number: &Number) -> Vec<usize> {
    let those = |test: &dyn Fn(Option<&Trunk>) -> bool| -> Vec<usize> {
        (0..config.lines.len()).filter(|&at| test(config.lines[at].trunk())).collect()
    };
    Some(those(&|trunk| trunk.is_some_and(|trunk| trunk.has_phone(number))))
        .filter(|own| !own.is_empty())
        .unwrap_or_else(|| those(&|trunk| trunk.is_none_or(Trunk::has_peer)))
}

/// The barred prefix that begins the number, or what follows a service code such as `*31#`. Either
/// may be written with `+`, and with or without our own country code.
fn barring<'a>(config: &'a Config, number: &Number) -> Option<&'a Number> {
    let gateway = &config.gateway;
    let begins = |number: &str, prefix: &str| {
        let national = gateway.national_form(number).zip(gateway.national_form(prefix));
        gateway.without_plus(number).starts_with(&gateway.without_plus(prefix))
            || national.is_some_and(|(number, prefix)| number.starts_with(&prefix))
    };
    let parts = || std::iter::once(number.as_str()).chain(number.as_str().split(['*', '#']));
    let mut prefixes = config.access.barred_prefixes.iter().map(|prefix| &prefix.0);
    prefixes.find(|prefix| parts().any(|part| begins(part, prefix.as_str())))
}

/// How a radio is shown to a telephone (§4.4.9.2, §4.4.11.1): by its DDI number, or else by the
/// gateway's number with its identity as the subaddress.
pub fn show_radio(config: &Config, identity: Option<Identity>, restricted: bool) -> Presentation {
    let identity = identity.map(|identity| identity.within(config.gateway.network()));
    let ddi = identity.and_then(|identity| config.ddi.number(identity));
    Presentation {
        // A subaddress cannot be marked as restricted.
        identity: identity.filter(|_| ddi.is_none() && !restricted),
        name: config.directory.name_of(identity).filter(|_| !restricted),
        number: ddi.unwrap_or_else(|| config.gateway.number.0.clone()),
        restricted,
    }
}

/// The directory's name for a telephone.
pub fn name_of_phone(config: &Config, number: Option<&Number>) -> Option<String> {
    config.directory.by_number(&config.gateway, number?)?.name.clone()
}
