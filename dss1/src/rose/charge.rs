//! Advice of charge during a call and at its end (EN 300 182-1).

use super::Code;
use super::ber::{INTEGER, NULL, Reader, SEQUENCE, Value, Writer, constructed, primitive};
use crate::q931::elements::ia5;

/// What a call has cost.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Charge {
    /// The network cannot tell.
    NotAvailable,
    /// Nothing.
    Free,
    /// Charging units, of all types together.
    Units(u32),
    /// Money: `amount` times ten to the power of `exponent`.
    Currency {
        /// The currency's name.
        currency: String,
        /// The amount without its decimal point.
        amount: u32,
        /// From -3 to 3.
        exponent: i8,
    },
}

impl std::fmt::Display for Charge {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NotAvailable => f.write_str("not available"),
            Self::Free => f.write_str("free of charge"),
            Self::Units(1) => f.write_str("1 unit"),
            Self::Units(units) => write!(f, "{units} units"),
            Self::Currency { currency, amount, exponent } => {
                let decimals = exponent.min(&0).unsigned_abs().into();
                write!(
                    f,
                    "{:.decimals$} {currency}",
                    f64::from(*amount) * 10f64.powi((*exponent).into())
                )
            }
        }
    }
}

/// When a charge was advised, and so whether it is final.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChargeStage {
    /// AOC-D, so far.
    Subtotal,
    /// AOC-D, for the whole call.
    Total,
    /// AOC-E.
    End,
}

/// The operations 33 to 36: AOC-D and then AOC-E, each in currency and then in units.
pub(super) fn code(stage: ChargeStage, charge: &Charge) -> Code {
    let first = if stage == ChargeStage::End { 35 } else { 33 };
    Code::Local(first + i64::from(!matches!(charge, Charge::Currency { .. })))
}

pub(super) fn decode(code: i64, mut argument: Reader<'_>) -> Option<(ChargeStage, Charge)> {
    let stage = if code >= 35 { ChargeStage::End } else { ChargeStage::Subtotal };
    let mut value = argument.any()?;
    if stage == ChargeStage::End && value.tag == SEQUENCE {
        value = value.fields().any()?;
    }
    let mut fields = match value.tag {
        NULL => return Some((stage, Charge::NotAvailable)),
        0x81 => return Some((stage, Charge::Free)),
        SEQUENCE => value.fields(),
        _ => return None,
    };
    let recorded = fields.take(constructed(1))?.fields();
    let charge = if code % 2 == 1 { decode_currency(recorded)? } else { decode_units(recorded)? };
    let total = stage != ChargeStage::End
        && fields.take(primitive(2)).and_then(Value::integer) == Some(1u8);
    Some((if total { ChargeStage::Total } else { stage }, charge))
}

fn decode_currency(mut fields: Reader<'_>) -> Option<Charge> {
    let currency = ia5(fields.take(primitive(1))?.contents);
    let mut fields = fields.take(constructed(2))?.fields();
    let amount = fields.take(primitive(1))?.integer()?;
    let multiplier: i8 = fields.take(primitive(2))?.integer()?;
    (0..=6).contains(&multiplier).then(|| Charge::Currency {
        currency,
        amount,
        exponent: multiplier - 3,
    })
}

fn decode_units(mut list: Reader<'_>) -> Option<Charge> {
    let mut sum = None;
    while let Some(mut recorded) = list.sequence() {
        if recorded.take(NULL).is_none() {
            sum = Some(recorded.integer::<u32>()?.saturating_add(sum.unwrap_or(0)));
        }
    }
    Some(sum.map_or(Charge::NotAvailable, Charge::Units))
}

pub(super) fn encode(stage: ChargeStage, charge: &Charge, out: &mut Writer<'_>) {
    match (stage, charge) {
        (_, Charge::NotAvailable) => out.null(NULL),
        (ChargeStage::End, _) => out.nest(SEQUENCE, |out| encode_known(stage, charge, out)),
        _ => encode_known(stage, charge, out),
    }
}

fn encode_known(stage: ChargeStage, charge: &Charge, out: &mut Writer<'_>) {
    if *charge == Charge::Free {
        return out.null(primitive(1));
    }
    out.nest(SEQUENCE, |out| {
        out.nest(constructed(1), |out| match charge {
            Charge::Units(units) => out.nest(SEQUENCE, |out| out.integer(INTEGER, *units)),
            Charge::Currency { currency, amount, exponent } => {
                out.octets(primitive(1), currency.as_bytes());
                out.nest(constructed(2), |out| {
                    out.integer(primitive(1), *amount);
                    out.integer(primitive(2), i64::from(*exponent) + 3);
                });
            }
            Charge::NotAvailable | Charge::Free => {}
        });
        if stage != ChargeStage::End {
            out.integer(primitive(2), stage == ChargeStage::Total);
        }
    });
}
