//! The numbering plan: what a dialled number means, which are barred, and how a radio is shown.

use tetra::{Identity, Number};

use crate::config::Config;
use crate::ports::telephone::{Dialled, Presentation};

/// What a called number stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// The gateway's own number.
    Own,
    Ddi(Identity),
    /// The beginning of one of our numbers.
    Partial,
    Unknown,
}

/// A number is ours as the network sent it, or with the prefix that its type implies.
pub fn route(config: &Config, called: &Dialled) -> Route {
    let forms = [called.as_sent.as_str(), &called.dialable];
    let own = config.gateway.number.as_str();
    let begins = |digits: &&str| own.starts_with(digits) || config.ddi.begins_with(digits);
    if forms.contains(&own) {
        Route::Own
    } else if let Some(identity) = forms.iter().find_map(|digits| config.ddi.identity(digits)) {
        Route::Ddi(identity)
    } else if forms.iter().any(begins) {
        Route::Partial
    } else {
        Route::Unknown
    }
}

/// Whether a barred prefix begins the number, with `+` written either way, or begins what follows
/// a service code such as `*31#`.
pub fn is_barred(config: &Config, number: &Number) -> bool {
    let international = config.gateway.international_prefix.as_deref().map_or("00", Number::as_str);
    let plain = |number: &Number| number.as_str().replace('+', international);
    let number = plain(number);
    config.access.barred_prefixes.iter().map(|prefix| plain(prefix)).any(|prefix| {
        number.starts_with(&prefix)
            || number.split(['*', '#']).any(|part| part.starts_with(&prefix))
    })
}

/// How a radio is shown to the ISDN (§4.4.9.2, §4.4.11.1): by its DDI number, or else by the
/// gateway's number with its identity as the subaddress.
pub fn show_radio(config: &Config, identity: Option<Identity>, restricted: bool) -> Presentation {
    let identity = identity.map(|identity| identity.within(config.gateway.network()));
    let ddi = identity.and_then(|identity| config.ddi.number(identity));
    Presentation {
        // A subaddress cannot be marked as restricted.
        identity: identity.filter(|_| ddi.is_none() && !restricted),
        number: ddi.unwrap_or_else(|| config.gateway.number.0.clone()),
        restricted,
    }
}
