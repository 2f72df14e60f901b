//! `decode`: a trace, a Q.931 message or an SS-HOLD PDU, field by field.

mod sip;

use std::collections::HashMap;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail, ensure};
use dss1::Side;
use dss1::explain::{self, Node};
use dss1::q921::Frame;
use dss1::q931::Message;
use serde_json::{Value, json};
use tetra::hold::{Bits, Pdu};

use crate::io::capture::{self, Content, Flow, Summary};

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("input").required(true)))]
pub struct Args {
    /// A pcap or pcapng file: a D-channel trace, or a capture of a network with SIP in it
    #[arg(group = "input")]
    file: Option<PathBuf>,
    /// A Q.931 message in hexadecimal, such as "08 01 81 45 08 02 82 91"
    #[arg(long, group = "input", value_name = "HEX")]
    q931: Option<String>,
    /// An SS-HOLD PDU as bits, such as "001100 01000 1"
    #[arg(long, group = "input", value_name = "BITS")]
    hold: Option<String>,
    /// Print one line for each frame or SIP message of the trace, without its fields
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
    let (mut start, mut summary) = (None, Summary::default());
    let (mut finder, mut calls) = (sip::Finder::default(), HashMap::new());
    let result = capture::read(path, &mut summary, |packet| {
        let entries = match packet.content {
            Content::Lapd(sender, frame) => vec![Entry::lapd(sender, frame)],
            Content::Ip(segment) => {
                let messages = finder.push(&segment);
                messages.iter().map(|it| Entry::sip(segment.flow, it, &mut calls)).collect()
            }
        };
        for entry in entries {
            let seconds =
                packet.time.as_secs_f64() - start.get_or_insert(packet.time).as_secs_f64();
            entry.write(out, packet.number, seconds, args)?;
        }
        Ok(())
    });
    summary.warning(path).inspect(|warning| eprintln!("warning: {warning}"));
    result?;
    ensure!(
        start.is_some() || summary.has_lapd,
        "{}: it holds no D-channel frames, and no SIP outside TLS; for RTP, try `tetra-isdn analyze`",
        path.display()
    );
    Ok(())
}

/// One LAPD frame or SIP message of a trace.
struct Entry {
    sender: String,
    call: Option<usize>,
    summary: String,
    tree: Node,
    /// The JSON fields that its protocol adds.
    object: Value,
}

impl Entry {
    fn lapd(sender: Option<Side>, frame: &[u8]) -> Self {
        let frame = Frame::parse(frame);
        let (summary, tree) = match &frame {
            Ok(frame) => (explain::frame_summary(frame), explain::frame(frame, sender)),
            Err(error) => ("unreadable frame".into(), Node::new("Unreadable frame", error)),
        };
        let sender = sender.map(|side| if side == Side::User { "user" } else { "network" });
        let message = frame.ok().and_then(|frame| Message::parse(frame.q931()?).ok());
        let mut object = json!({"from": sender});
        message.iter().for_each(|message| add_message(&mut object, message));
        let call = message.map(|message| message.call_ref.value.into());
        Self { sender: sender.unwrap_or_default().into(), call, summary, tree, object }
    }

    /// `calls` numbers the Call-IDs as they appear.
    fn sip(flow: Flow, message: &sip::Message, calls: &mut HashMap<String, usize>) -> Self {
        let next = calls.len() + 1;
        let object = json!({
            "from": null,
            "source": flow.from,
            "destination": flow.to,
            "transport": flow.transport.name(),
            "method": message.method(),
            "status": message.status(),
            "call_id": message.call_id(),
        });
        Self {
            sender: format!("{} {:<41}", flow.transport.name(), flow.to_string()),
            call: message.call_id().map(|id| *calls.entry(id.into()).or_insert(next)),
            summary: message.summary(),
            tree: message.tree(),
            object,
        }
    }

    fn write(self, out: &mut impl Write, number: u64, seconds: f64, args: &Args) -> io::Result<()> {
        let Self { sender, call, summary, tree, mut object } = self;
        if args.json {
            object["frame"] = number.into();
            object["at_ms"] = ((seconds * 1e6).round() / 1e3).into();
            object["summary"] = summary.into();
            object["fields"] = json!([node_json(&tree)]);
            return writeln!(out, "{object}");
        }
        let call = call.map(|call| format!("call {call}")).unwrap_or_default();
        writeln!(out, "{number:>5} {seconds:>10.3}  {sender:<7}  {call:<10}  {summary}")?;
        if !args.brief {
            tree.to_string().lines().try_for_each(|line| writeln!(out, "        {line}"))?;
        }
        Ok(())
    }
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
