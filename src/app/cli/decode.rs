//! `decode`: a trace, a Q.931 message or an SS-HOLD PDU, field by field.

mod trace;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail};
use dss1::Side;
use dss1::explain::{self, Node};
use dss1::q921::Frame;
use dss1::q931::Message;
use serde_json::{Value, json};
use tetra::hold::{Bits, Pdu};

use trace::Packet;

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("input").required(true)))]
pub struct Args {
    /// A D-channel trace: pcap or pcapng, of link type 177 (Linux LAPD) or 203 (LAPD)
    #[arg(group = "input")]
    file: Option<PathBuf>,
    /// A Q.931 message in hexadecimal, such as "08 01 81 45 08 02 82 91"
    #[arg(long, group = "input", value_name = "HEX")]
    q931: Option<String>,
    /// An SS-HOLD PDU as bits, such as "001100 01000 1"
    #[arg(long, group = "input", value_name = "BITS")]
    hold: Option<String>,
    /// Print one line for each frame of the trace, without its fields
    #[arg(long, conflicts_with_all = ["json", "q931", "hold"])]
    brief: bool,
    /// Print a JSON object for each frame, message or PDU
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let out = &mut BufWriter::new(io::stdout().lock());
    // What was read before a fault is printed all the same.
    let result = match &args {
        Args { file: Some(path), .. } => decode_trace(out, path, &args),
        Args { q931: Some(hex), .. } => decode_message(out, hex, args.json),
        Args { hold, .. } => decode_hold(out, hold.as_deref().unwrap_or_default(), args.json),
    };
    out.flush()?;
    result.map(|()| ExitCode::SUCCESS)
}

fn decode_message(out: &mut impl Write, hex: &str, as_json: bool) -> anyhow::Result<()> {
    let octets = parse_hex(hex)?;
    let message = Message::parse(&octets).map_err(|error| {
        let inside = Frame::parse(&octets).ok().and_then(|frame| frame.q931());
        match inside.filter(|inside| Message::parse(inside).is_ok()) {
            Some(inside) => anyhow::anyhow!(
                "this is a LAPD frame: leave out its first {} octets",
                octets.len() - inside.len()
            ),
            None => anyhow::Error::new(error).context("not a Q.931 message"),
        }
    })?;
    let tree = explain::message(&message);
    if as_json {
        let mut object = json!({"summary": explain::summary(&message), "fields": fields(&tree)});
        add_message(&mut object, &message);
        writeln!(out, "{object}")?;
    } else {
        write!(out, "{tree}")?;
    }
    Ok(())
}

/// Takes octets as logs and analysers print them: run together, or apart with spaces, commas, colons or `0x`.
fn parse_hex(text: &str) -> anyhow::Result<Vec<u8>> {
    let mut octets = Vec::new();
    for word in text.split(|c: char| c.is_whitespace() || ",:-[]".contains(c)) {
        let digits = word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word);
        let value = |c: char| {
            c.to_digit(16).with_context(|| format!("{c:?} in {word:?} is not a hexadecimal digit"))
        };
        let digits = digits.chars().map(value).collect::<Result<Vec<_>, _>>()?;
        let (pairs, []) = digits.as_chunks() else {
            bail!("{word:?} has an odd number of hexadecimal digits, and an octet takes two");
        };
        octets.extend(pairs.iter().map(|[high, low]| (high << 4 | low) as u8));
    }
    Ok(octets)
}

fn decode_hold(out: &mut impl Write, text: &str, as_json: bool) -> anyhow::Result<()> {
    let (result, read) = Pdu::explain(&text.parse::<Bits>()?);
    let raw = read.iter().map(|field| {
        Node::new(
            field.name,
            format_args!(
                "{:0width$b} ({}), at bit {}",
                field.value,
                field.value,
                field.bit,
                width = field.width
            ),
        )
    });
    let pdu = match result {
        Ok(pdu) => pdu,
        Err(error) => {
            if !as_json && !read.is_empty() {
                write!(out, "{}", Node::new("Read so far", "").with(raw))?;
            }
            return Err(error).context("not an SS-HOLD PDU");
        }
    };
    let mut object = serde_json::to_value(&pdu)?;
    if as_json {
        object["fields"] = serde_json::to_value(&read)?;
        writeln!(out, "{object}")?;
    } else {
        let meaning = nodes(&object).into_iter().filter(|node| node.label != "pdu");
        write!(
            out,
            "{}",
            Node::new("SS-HOLD", pdu.name()).with(meaning).with([Node::new("Bits", "").with(raw)])
        )?;
    }
    Ok(())
}

/// The members of a JSON object or array, as a tree.
fn nodes(value: &Value) -> Vec<Node> {
    let node = |label: String, value: &Value| match value {
        Value::String(text) => Node::new(label, text.replace('_', " ")),
        Value::Array(items) if items.is_empty() => Node::new(label, "none"),
        Value::Array(_) | Value::Object(_) => Node::new(label, "").with(nodes(value)),
        other => Node::new(label, other),
    };
    match value {
        Value::Object(members) => {
            members.iter().map(|(name, value)| node(name.replace('_', " "), value)).collect()
        }
        Value::Array(items) => {
            (1..).zip(items).map(|(number, value)| node(format!("{number}"), value)).collect()
        }
        _ => Vec::new(),
    }
}

fn decode_trace(out: &mut impl Write, path: &Path, args: &Args) -> anyhow::Result<()> {
    let mut start = None;
    trace::read(path, |packet| {
        let seconds = packet.time.as_secs_f64() - start.get_or_insert(packet.time).as_secs_f64();
        write_packet(out, &packet, seconds, args)
    })
}

fn write_packet(
    out: &mut impl Write,
    packet: &Packet<'_>,
    seconds: f64,
    args: &Args,
) -> io::Result<()> {
    let frame = Frame::parse(packet.frame);
    let (summary, tree) = match &frame {
        Ok(frame) => (explain::frame_summary(frame), explain::frame(frame, packet.sender)),
        Err(error) => ("unreadable frame".into(), Node::new("Unreadable frame", error)),
    };
    let sender = packet.sender.map(|side| if side == Side::User { "user" } else { "network" });
    let message = frame.ok().and_then(|frame| Message::parse(frame.q931()?).ok());
    if args.json {
        let mut object = json!({
            "frame": packet.number,
            "at_ms": (seconds * 1e6).round() / 1e3,
            "from": sender,
            "summary": summary,
            "fields": [node_json(&tree)],
        });
        message.iter().for_each(|message| add_message(&mut object, message));
        return writeln!(out, "{object}");
    }
    let call =
        message.map(|message| format!("call {}", message.call_ref.value)).unwrap_or_default();
    writeln!(
        out,
        "{:>5} {seconds:>10.3}  {:<7}  {call:<10}  {summary}",
        packet.number,
        sender.unwrap_or("")
    )?;
    if !args.brief {
        tree.to_string().lines().try_for_each(|line| writeln!(out, "        {line}"))?;
    }
    Ok(())
}

fn add_message(object: &mut Value, message: &Message) {
    object["message"] = message.kind.to_string().into();
    object["call_reference"] = message.call_ref.value.into();
}

fn fields(node: &Node) -> Vec<Value> {
    node.children.iter().map(node_json).collect()
}

fn node_json(node: &Node) -> Value {
    let mut object = json!({"name": node.label, "value": node.value});
    if !node.children.is_empty() {
        object["fields"] = fields(node).into();
    }
    object
}
