//! Telephone numbers and subaddresses between Q.931's form and the gateway's.

use dss1::q931::{self, Number as Wire, Subaddress, TypeOfNumber};
use tetra::{Identity, Number};

use crate::config::Config;
use crate::config::values::Phone;
use crate::ports::telephone::{Dialled, Presentation};

pub fn dialled(config: &Config, called: &Wire, is_complete: bool) -> Dialled {
    Dialled { as_sent: called.digits.clone(), dialable: dialable(config, called), is_complete }
}

fn dialable(config: &Config, number: &Wire) -> String {
    let gateway = &config.gateway;
    let prefix = match number.kind {
        TypeOfNumber::INTERNATIONAL => digits(&gateway.international_prefix).unwrap_or("+"),
        TypeOfNumber::NATIONAL => digits(&gateway.national_prefix).unwrap_or(""),
        _ => "",
    };
    // Some PBXs put the prefix in the digits and name the type as well.
    let bare = number.digits.trim_start_matches('+');
    match bare.strip_prefix(prefix).filter(|_| prefix.starts_with('0')) {
        Some(_) => bare.to_owned(),
        None if prefix.is_empty() => number.digits.clone(),
        None => format!("{prefix}{bare}"),
    }
}

fn digits(prefix: &Option<Phone>) -> Option<&str> {
    prefix.as_deref().map(Number::as_str)
}

/// The number as a radio user would dial it, whether or not it may be shown.
pub fn from_isdn(config: &Config, number: &Wire) -> Option<Number> {
    Some(number).filter(|number| !number.digits.is_empty())?;
    dialable(config, number).try_into().ok()
}

/// The same, only if it may be shown.
pub fn presentable(config: &Config, number: &Wire) -> Option<Number> {
    number.presentable().and_then(|_| from_isdn(config, number))
}

/// A prefix becomes the type of number.
pub fn to_isdn(config: &Config, number: &Number) -> Wire {
    let gateway = &config.gateway;
    let prefixes = [
        (Some("+"), TypeOfNumber::INTERNATIONAL),
        (digits(&gateway.international_prefix), TypeOfNumber::INTERNATIONAL),
        (digits(&gateway.national_prefix), TypeOfNumber::NATIONAL),
    ];
    prefixes
        .into_iter()
        .filter_map(|(prefix, kind)| Some((number.as_str().strip_prefix(prefix?)?, kind)))
        .filter(|(rest, _)| !rest.is_empty())
        // A second 0 makes it some other prefix, which the exchange knows and we were not told.
        .filter(|&(rest, kind)| kind != TypeOfNumber::NATIONAL || !rest.starts_with('0'))
        .min_by_key(|(rest, _)| rest.len())
        .map_or_else(|| Wire::new(number.as_str()), |(rest, kind)| Wire::new(rest).of_type(kind))
}

/// The identity in a subaddress (§4.4.24.1). One that holds anything else is not for us to read.
pub fn identity(config: &Config, subaddress: &Subaddress) -> Option<Identity> {
    let identity: Identity = subaddress.text()?.parse().ok()?;
    Some(identity.within(config.gateway.network()))
}

/// A restricted number is sent and marked, as the network needs it.
pub fn present(config: &Config, party: &Presentation) -> (Wire, Option<Subaddress>) {
    let subaddress = party.identity.map(|identity| Subaddress::nsap(&identity.to_string()));
    (to_isdn(config, &party.number).restricted(party.restricted), subaddress)
}

/// Stands for a user who has no number.
pub fn unavailable() -> Wire {
    let mut number = Wire::new("");
    number.presentation = q931::Presentation::NOT_AVAILABLE;
    number
}
