//! `route`: what would become of a call, by the rules that a real one meets.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use tetra::{Identity, Number};

use crate::config::Config;
use crate::config::values::Phone;
use crate::gateway::routing::{self, EMERGENCY_PRIORITY, Refusal, Route};
use crate::ports::telephone::Dialled;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("caller").required(true))]
pub struct Args {
    /// The configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,

    /// The number of a telephone that calls, or "" for one that sends none
    #[arg(long, value_name = "NUMBER", group = "caller", value_parser = caller)]
    phone: Option<Caller>,

    /// The identity of a radio that calls
    #[arg(long, value_name = "IDENTITY", group = "caller")]
    radio: Option<Identity>,

    /// The number that is dialled
    #[arg(long, value_name = "DIGITS")]
    dials: Phone,

    /// What the telephone then keys in the second stage, after any PIN
    #[arg(long, value_name = "DIGITS", conflicts_with = "radio")]
    keys: Option<Phone>,

    /// The radio calls with emergency priority
    #[arg(long, conflicts_with = "phone")]
    emergency: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Clone)]
struct Caller(Option<Number>);

fn caller(text: &str) -> Result<Caller, tetra::NumberError> {
    Ok(Caller(if text.trim().is_empty() { None } else { Some(text.parse::<Phone>()?.0) }))
}

#[derive(Default, Serialize)]
struct Answer {
    allowed: bool,
    identity: Option<Identity>,
    number: Option<Number>,
    name: Option<String>,
    why: String,
    /// The caller is asked for a PIN.
    pin: bool,
    emergency: bool,
    /// The first core or line that is up takes the call.
    cores: Vec<String>,
    lines: Vec<String>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let config = Config::load(&args.config)?;
    let mut answer = Answer::default();
    let outcome = match &args.phone {
        Some(Caller(number)) => from_phone(&config, number.as_ref(), &args, &mut answer),
        None => from_radio(&config, &args, &mut answer),
    };
    answer.allowed = outcome.is_ok();
    answer.why = outcome.unwrap_or_else(|refusal| refusal.to_string());
    let text = if args.json { serde_json::to_string(&answer)? } else { answer.to_text() };
    writeln!(std::io::stdout(), "{text}")?;
    Ok(ExitCode::SUCCESS)
}

/// Fills in `answer` as far as the call gets, and tells why it is allowed.
fn from_phone(
    config: &Config,
    caller: Option<&Number>,
    args: &Args,
    answer: &mut Answer,
) -> Result<String, Refusal> {
    routing::admit_caller(config, caller)?;
    let number = args.dials.as_str();
    let called = Dialled { as_sent: number.into(), dialable: number.into(), is_complete: true };
    let (identity, why) = if let Route::Ddi(identity) = routing::route(config, &called)? {
        answer.pin = routing::needs_pin(config, identity);
        let row = config.directory.by_number(&config.gateway, &args.dials);
        let source =
            row.map_or("[[ddi]]".to_owned(), |row| format!("{} of the directory", row.place));
        (identity, format!("{number} is a direct number in {source}"))
    } else {
        answer.pin = config.has_pin();
        let Some(keys) = args.keys.as_ref().map(|keys| keys.as_str().trim_end_matches('#')) else {
            return Ok(format!(
                "{number} is the gateway's own number, which asks for a second stage"
            ));
        };
        let identity = routing::keyed(config, keys).ok_or(Refusal::InvalidKeys)?;
        (identity, format!("{keys} is keyed in the second stage"))
    };
    let home = config.gateway.network();
    let identity = identity.within(home);
    (answer.identity, answer.name) = (Some(identity), config.directory.name_of(Some(identity)));
    routing::admit_called(config, identity)?;
    let serving = config.cores.iter().filter(|core| core.serves(identity, home));
    answer.cores = serving.map(|core| core.name.clone()).collect();
    if answer.cores.is_empty() { Err(Refusal::NoCore) } else { Ok(why) }
}

fn from_radio(config: &Config, args: &Args, answer: &mut Answer) -> Result<String, Refusal> {
    answer.number = Some(args.dials.0.clone());
    let priority = args.emergency.then_some(EMERGENCY_PRIORITY);
    let phones = routing::to_phone(config, args.radio, &args.dials, priority)?;
    answer.number = phones.numbers.first().cloned();
    answer.name = routing::name_of_phone(config, answer.number.as_ref());
    answer.emergency = phones.is_emergency;
    let lines = answer.number.iter().flat_map(|number| routing::lines_for(config, number));
    answer.lines = lines.map(|at| config.lines[at].name.clone()).collect();
    let numbers: Vec<_> = phones.numbers.iter().map(Number::as_str).collect();
    Ok(if phones.is_emergency {
        format!(
            "it is an emergency call, which passes every bar and tries {}",
            numbers.join(", then ")
        )
    } else if numbers != [args.dials.as_str()] {
        format!("{} is a short code in the directory, and no rule bars its number", *args.dials)
    } else {
        "no rule bars it".to_owned()
    })
}

impl Answer {
    fn to_text(&self) -> String {
        let list = |names: &[String]| Some(names.join(", then ")).filter(|list| !list.is_empty());
        let details = [
            ("identity", self.identity.map(|identity| identity.to_string())),
            ("number", self.number.as_ref().map(Number::to_string)),
            ("name", self.name.clone()),
            ("PIN", self.pin.then(|| "is asked for".to_owned())),
            ("core", list(&self.cores)),
            ("line", list(&self.lines)),
        ];
        let details =
            details.into_iter().filter_map(|(key, value)| Some(format!("\n  {key:9}{}", value?)));
        let verdict = if self.allowed { "Allowed" } else { "Refused" };
        format!("{verdict}: {}.{}", self.why, details.collect::<String>())
    }
}
