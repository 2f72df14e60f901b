//! Telephone numbers between a carrier's form and the gateway's.

use tetra::Number;

use crate::config::Config;
use crate::config::gateway::Gateway;
use crate::config::trunk::Numbers;
use crate::gateway::routing;
use crate::ports::telephone::{Dialled, Presentation};
use crate::sip;

/// A shorter number is a short code or an extension, and has no international form.
const MIN_PUBLIC_DIGITS: usize = 7;

/// The called number. The gateway may have its own numbers in another form than the carrier sends.
pub fn dialled(config: &Config, called: Option<&Number>) -> Dialled {
    let (gateway, as_sent) = (&config.gateway, called.map_or("", Number::as_str));
    let form = |dialable| Dialled { as_sent: as_sent.to_owned(), dialable, is_complete: true };
    let e164 = [Some(format!("+{as_sent}")), own_e164(gateway, as_sent)];
    let forms = e164.into_iter().flatten().flat_map(|e164| {
        let national = gateway.national_form(&e164);
        let significant = national.as_ref().map(|it| it[gateway.trunk_prefix().len()..].to_owned());
        [national, significant, Some(gateway.without_plus(&e164)), Some(e164)]
    });
    let mut forms = forms.flatten().filter(|_| as_sent.len() >= MIN_PUBLIC_DIGITS).map(form);
    forms.find(|it| routing::route(config, it).is_ok()).unwrap_or_else(|| form(as_sent.to_owned()))
}

/// A number from the carrier, as a radio user would dial it.
pub fn from_sip(gateway: &Gateway, form: Numbers, number: Number) -> Number {
    let digits = number.as_str();
    let lacks_plus = digits.len() >= MIN_PUBLIC_DIGITS && !digits.starts_with(['+', '0']);
    let digits = match form {
        Numbers::AsDialled if gateway.international_prefix.is_none() => return number,
        Numbers::AsDialled => return gateway.without_plus(digits).parse().unwrap_or(number),
        Numbers::E164NoPlus if lacks_plus => format!("+{digits}"),
        _ => digits.to_owned(),
    };
    let dialable = gateway.national_form(&digits).unwrap_or_else(|| gateway.without_plus(&digits));
    dialable.parse().unwrap_or(number)
}

/// A number that a radio user has dialled. One without a prefix is left to the carrier.
pub fn to_sip(gateway: &Gateway, form: Numbers, number: &Number) -> Number {
    write(gateway, form, e164(gateway, number.as_str())).unwrap_or_else(|| number.clone())
}

pub fn present(gateway: &Gateway, form: Numbers, party: &Presentation) -> sip::Presentation {
    let number = write(gateway, form, own_e164(gateway, party.number.as_str()));
    sip::Presentation {
        number: Some(number.unwrap_or_else(|| party.number.clone())),
        // SIP has no subaddress, so the name tells which radio is behind the gateway's number.
        name: party.name.clone().or_else(|| party.identity.map(|it| format!("Radio {it}"))),
        restricted: party.restricted,
    }
}

fn write(gateway: &Gateway, form: Numbers, e164: Option<String>) -> Option<Number> {
    let e164 = e164?;
    let digits = match form {
        Numbers::AsDialled => return None,
        Numbers::National => gateway.national_form(&e164).unwrap_or(gateway.without_plus(&e164)),
        Numbers::E164 => e164,
        Numbers::E164NoPlus => e164[1..].to_owned(),
    };
    digits.parse().ok()
}

/// With `+` and the country code, if the number has a national or an international prefix.
fn e164(gateway: &Gateway, number: &str) -> Option<String> {
    if number.len() < MIN_PUBLIC_DIGITS || number.contains(['*', '#']) {
        return None;
    }
    let Some(national) = gateway.national_form(number) else {
        let foreign = gateway.without_plus(number);
        return Some(format!("+{}", &foreign[gateway.international_prefix().len()..]));
    };
    Some(format!("+{}{}", gateway.country_code()?, national.strip_prefix(gateway.trunk_prefix())?))
}

/// The same for a number of the site's, which may be written without the national prefix.
fn own_e164(gateway: &Gateway, number: &str) -> Option<String> {
    e164(gateway, number).or_else(|| {
        let prefixed = [gateway.trunk_prefix(), number].concat();
        e164(gateway, &prefixed).filter(|_| number.len() >= MIN_PUBLIC_DIGITS)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Document;
    use crate::gateway::routing::Route;

    fn site(keys: &str) -> Config {
        let text = format!("[gateway]\n{keys}");
        Config::read(&Document::new("site.toml".as_ref(), text.as_bytes()).unwrap()).unwrap()
    }

    #[test]
    fn a_dialled_number_goes_out_in_the_carriers_form() {
        for (country, dialled, national, e164) in [
            ("de", "0405550123", "0405550123", "+49405550123"),
            ("de", "+49405550123", "0405550123", "+49405550123"),
            ("de", "0049405550123", "0405550123", "+49405550123"),
            ("de", "0033155550123", "0033155550123", "+33155550123"),
            ("de", "+33155550123", "0033155550123", "+33155550123"),
            ("de", "5550123", "5550123", "5550123"),
            ("de", "112", "112", "112"),
            ("de", "*31#0405550123", "*31#0405550123", "*31#0405550123"),
            ("it", "0655550123", "0655550123", "+390655550123"),
            ("it", "118", "118", "118"),
            ("us", "12125550123", "12125550123", "+12125550123"),
            ("us", "01149405550123", "01149405550123", "+49405550123"),
        ] {
            let (config, number) =
                (site(&format!("country = '{country}'")), dialled.parse().unwrap());
            let sent = |form| to_sip(&config.gateway, form, &number).to_string();
            assert_eq!(sent(Numbers::AsDialled), dialled);
            assert_eq!(sent(Numbers::National), national);
            assert_eq!(sent(Numbers::E164), e164);
            assert_eq!(sent(Numbers::E164NoPlus), e164.trim_start_matches('+'));
        }
    }

    #[test]
    fn a_callers_number_is_shown_as_it_would_be_dialled() {
        let config = site("country = 'de'");
        for (form, sent, shown) in [
            (Numbers::AsDialled, "+49405550123", "+49405550123"),
            (Numbers::E164, "+49405550123", "0405550123"),
            (Numbers::E164, "+33155550123", "0033155550123"),
            (Numbers::E164NoPlus, "49405550123", "0405550123"),
            (Numbers::E164NoPlus, "0405550123", "0405550123"),
            (Numbers::E164NoPlus, "201", "201"),
            (Numbers::National, "+49405550123", "0405550123"),
        ] {
            assert_eq!(from_sip(&config.gateway, form, sent.parse().unwrap()).as_str(), shown);
        }
    }

    #[test]
    fn our_number_is_known_in_every_form_however_it_is_configured() {
        let forms = ["30555000", "030555000", "+4930555000", "004930555000"];
        for own in forms {
            let config = site(&format!("country = 'de'\nnumber = '{own}'"));
            let route =
                |sent: &str| routing::route(&config, &dialled(&config, sent.parse().ok().as_ref()));
            for sent in forms.into_iter().chain(["4930555000", ""]) {
                assert_eq!(route(sent), Ok(Route::Own), "{sent} for {own}");
            }
            for sent in ["+3330555000", "+4940555000", "555000", "0049", "+4900000"] {
                assert!(route(sent).is_err(), "{sent} for {own}");
            }
        }
    }
}
