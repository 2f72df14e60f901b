//! Reads the cells of one row, and refuses what a spreadsheet may have changed.

use anyhow::{Context, Result, anyhow, bail, ensure};
use tetra::{Identity, Network, Number};

use super::sheet::{Cells, Place};
use crate::config::access::Access;
use crate::config::dialling::is_digits;
use crate::config::values::{Phone, Secret, keywords};

const MAX_NAME_CHARS: usize = 128;

/// What spreadsheets and their users call a row of sums, in lower case.
const TOTALS: [&str; 8] =
    ["total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "ergebnis"];

const AS_TEXT: &str = "format the column as text, and enter it again";

keywords! {
    Kind {
        Radio = "radio",
        Group = "group",
        Phone = "phone",
    }
}

/// A radio, a group, or a person or place with a telephone.
#[derive(Clone, Debug)]
pub struct Row {
    pub place: Place,
    pub name: Option<String>,
    /// Every radio and group has one, and no telephone has.
    pub identity: Option<Identity>,
    /// A radio's or group's direct number, or a telephone's own.
    pub number: Option<Number>,
    pub short_code: Option<String>,
    pub(super) pin: Option<Secret>,
    /// A call to its direct number needs a PIN.
    pub asks_for_pin: bool,
}

impl Row {
    /// Nothing for a row that has at most a name, such as a heading.
    pub(super) fn read(cells: &Cells, home: Network) -> Result<Option<Self>> {
        let known =
            cells.known.each_ref().map(|cell| Some(plain(cell)).filter(|cell| !cell.is_empty()));
        let [name, kind, identity, number, short_code, pin] =
            known.each_ref().map(Option::as_deref);
        if known[1..].iter().all(Option::is_none) {
            return Ok(None);
        }
        ensure!(
            name.is_none_or(|name| name.chars().count() <= MAX_NAME_CHARS),
            "a name has at most {MAX_NAME_CHARS} characters"
        );
        // Its sums would be taken for an identity, a number or a PIN.
        let is_total = |name: &str| TOTALS.contains(&name.to_lowercase().trim_end_matches(':'));
        ensure!(
            kind.is_some() || !name.is_some_and(is_total),
            "it looks like a row of totals: delete it, or give it a `kind`"
        );
        let identity =
            identity.map(read_identity).transpose()?.map(|identity| identity.within(home));
        let kind = match (kind, identity) {
            (Some(kind), _) => kind.parse().map_err(|error| anyhow!("`kind`: {error}"))?,
            (None, Some(_)) => Kind::Radio,
            (None, None) => Kind::Phone,
        };
        let number = number.map(read_number).transpose()?;
        match (kind, identity) {
            (Kind::Phone, Some(_)) => bail!("a phone has no identity"),
            (Kind::Phone, None) => ensure!(
                number.is_some() || short_code.is_none(),
                "a phone's short code needs its number"
            ),
            (_, None) => bail!("a {kind} needs its identity"),
            _ => {}
        }
        let pin = pin.filter(|pin| !["no", "false"].contains(&&*pin.to_lowercase()));
        let own_pin = pin.filter(|pin| !["yes", "true", "x"].contains(&&*pin.to_lowercase()));
        Ok(Some(Self {
            place: cells.place.clone(),
            name: name.map(str::to_owned),
            identity,
            number,
            short_code: short_code.map(read_short_code).transpose()?,
            pin: own_pin.map(read_pin).transpose()?,
            asks_for_pin: pin.is_some() && identity.is_some(),
        }))
    }
}

/// A cell on one line, without what makes a spreadsheet keep it as text. A dash is an empty cell.
fn plain(cell: &str) -> String {
    let is_space = |c: char| c.is_whitespace() || c.is_control() || c == '\u{FEFF}';
    let cell = cell.split(is_space).filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    let unwrapped =
        cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|cell| cell.strip_suffix('"'));
    let is_number = |text: &&str| text.starts_with(|c: char| c.is_ascii_digit() || c == '+');
    match unwrapped.or(cell.strip_prefix('\'').filter(is_number)).unwrap_or(&cell) {
        "-" | "–" | "—" => String::new(),
        text => text.to_owned(),
    }
}

/// Takes off the `.0` that some programs give a whole number, and refuses any other fraction.
fn whole<'a>(what: &str, cell: &'a str) -> Result<&'a str> {
    let is_scientific = cell.contains(['e', 'E']) && cell.replace(',', ".").parse::<f64>().is_ok();
    ensure!(
        !is_scientific,
        "the spreadsheet has made the {what} `{cell}`, and lost digits: {AS_TEXT}"
    );
    match cell.split_once(['.', ',']).filter(|(before, _)| is_digits(before, usize::MAX)) {
        Some((before, "0")) => Ok(before),
        Some((_, after)) if is_digits(after, 2) => {
            bail!("the {what} `{cell}` looks like a decimal fraction: {AS_TEXT}")
        }
        _ => Ok(cell),
    }
}

fn read_identity(cell: &str) -> Result<Identity> {
    let digits = whole("identity", cell)?.replace(' ', "");
    let groups: Vec<_> = digits.split(['.', ',', '\'', '’']).collect();
    let is_in_thousands = groups[0].len() <= 3 && groups[1..].iter().all(|group| group.len() == 3);
    let digits = if is_in_thousands { groups.concat() } else { digits.clone() };
    digits.parse().with_context(|| format!("the identity `{cell}`"))
}

fn read_number(cell: &str) -> Result<Number> {
    let number: Phone =
        whole("number", cell)?.parse().with_context(|| format!("the number `{cell}`"))?;
    ensure!(number.is_callable(), "the number `{cell}` cannot be called");
    Ok(number.0)
}

fn read_short_code(cell: &str) -> Result<String> {
    let digits = whole("short code", cell)?.replace(' ', "");
    ensure!(is_digits(&digits, 8), "a short code is 1 to 8 digits, and `{cell}` is not");
    Ok(digits)
}

/// No error shows the cell.
fn read_pin(cell: &str) -> Result<Secret> {
    let digits = cell.strip_suffix(".0").unwrap_or(cell).replace(' ', "");
    let pin = digits.parse().ok().filter(|_| Access::is_pin(&digits));
    pin.with_context(|| {
        format!("a PIN is 4 to {} digits; if it began with 0, {AS_TEXT}", Access::MAX_PIN_DIGITS)
    })
}
