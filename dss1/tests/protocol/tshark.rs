//! Wireshark reads everything that we can send, and reads extended elements as we do.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::{Command, Stdio};

use tetra_isdn_dss1::q921::Frame;
use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::rose::{Code, Component};
use tetra_isdn_dss1::{Access, Config, Event, Setup, Side};

use crate::pair::{Pair, find};
use crate::script::{NONE, Script, message, octets};
use crate::{completion, properties};

type Trace = Vec<(Side, Vec<u8>)>;

fn a_call_with_everything(access: Access) -> Trace {
    let mut pair = Pair::new(access, false);
    let (now, number, subaddress) = (pair.now, || Number::new("4711"), || Subaddress::nsap("12"));
    let setup = Setup::new(number())
        .with(CallingNumber(number().restricted(true)))
        .with(CallingSubaddress(subaddress()))
        .with(CalledSubaddress(subaddress()))
        .with(RedirectingNumber { number: number(), reason: RedirectingReason::BUSY });
    let ours = pair.stack(0).setup(now, setup.overlap().request_uus()).unwrap();
    let theirs = find!(pair, 1, Event::Incoming { call, .. } => call);
    pair.stack(1).setup_ack(now, theirs, NONE).unwrap();
    pair.run();
    pair.stack(0)
        .information(now, ours, Elements::from(Keypad("*1#".into())).with(SendingComplete))
        .unwrap();
    let network = pair.stack(1);
    network.proceeding(now, theirs, NONE).unwrap();
    network.progress(now, theirs, Progress::new(ProgressDescription::IN_BAND), NONE).unwrap();
    network.alerting(now, theirs, Display("Radio".into()).into()).unwrap();
    network
        .notify(now, theirs, Notification::CALL_IS_DIVERTING, RedirectionNumber(number()).into())
        .unwrap();
    let connected =
        Elements::from(ConnectedNumber(number())).with(ConnectedSubaddress(subaddress()));
    network
        .connect(
            now,
            theirs,
            connected.with(DateTime { date: [26, 12, 21], time: vec![15, 30, 0] }),
        )
        .unwrap();
    pair.run();
    pair.stack(0)
        .user_information(now, ours, Elements::from(UserUser::ia5("*759")).with(MoreData))
        .unwrap();
    pair.stack(0).status_enquiry(now, ours).unwrap();
    for component in properties::components() {
        pair.stack(0).facility(now, ours, component.into()).unwrap();
    }
    pair.stack(0).release(now, ours, NONE).unwrap();
    pair.wait(40);
    for channels in [ChannelSet::only(1), access.channels()] {
        pair.stack(0).restart(now, channels).unwrap();
        pair.run();
    }
    pair.trace
}

/// TEI management, REJ, UA and DM, and STATUS with a diagnostic.
fn answers_to_a_script() -> Trace {
    let mut s = Script::with(Config::new(Access::BasicBus, Side::User));
    s.automatic = false;
    s.dial();
    for frame in [
        "0281 0002 0801811b",
        "0281 0802 080062",
        "008173",
        "feff030f000004ff",
        "028153",
        "028153",
        "feff030f000006ff",
    ] {
        s.frame(frame);
    }
    std::iter::from_fn(|| s.next()).map(|frame| (Side::User, frame)).collect()
}

/// Link type 177, as the user side would record it.
fn pcap(trace: &Trace) -> Vec<u8> {
    let mut file: Vec<u8> = [0xA1B2_C3D4u32, 0x0004_0002, 0, 0, 65535, 177]
        .iter()
        .flat_map(|word| word.to_le_bytes())
        .collect();
    for (sender, frame) in trace {
        let len = frame.len() as u32 + 16;
        file.extend([0, 0, len, len].iter().flat_map(|word| word.to_le_bytes()));
        file.extend([
            0,
            if *sender == Side::User { 4 } else { 0 },
            0x20,
            0xFD,
            0,
            1,
            0,
            0,
            0,
            0,
            0,
            0,
            0,
            0,
            0,
            0x30,
        ]);
        file.extend(frame);
    }
    file
}

/// The values of `fields` for each frame.
fn tshark(trace: &Trace, fields: &[&str]) -> Vec<Vec<String>> {
    let mut tshark = Command::new("tshark")
        .args(["-r", "-", "-o", "q932.facility_encoding:Dissect facility as ETSI", "-T", "fields"])
        .args(fields.iter().flat_map(|field| ["-e", field]))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("tshark is installed");
    let (mut input, file) = (tshark.stdin.take().unwrap(), pcap(trace));
    std::thread::spawn(move || input.write_all(&file));
    let output = String::from_utf8(tshark.wait_with_output().unwrap().stdout).unwrap();
    output.lines().map(|line| line.split('\t').map(str::to_owned).collect()).collect()
}

/// Wireshark has no dissector for the global values of call completion, transfer and status request, and
/// says so. The value that it names must be ours. Their arguments go unread here.
fn has_no_dissector(frame: &Frame<'_>, note: &str) -> bool {
    let (kind, code) = match frame.q931().and_then(|octets| Message::parse(octets).ok()?.get()) {
        Some(Component::Invoke { operation, .. }) => ("INV", Some(operation.code())),
        Some(Component::ReturnResult { outcome, .. }) => ("RES", outcome.code()),
        Some(Component::ReturnError { error, .. }) => ("ERR", Some(error)),
        _ => return false,
    };
    matches!(code, Some(code @ Code::Etsi(..)) if note == format!("Undecoded {kind}: {code}"))
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_every_kind_of_message_without_a_warning() {
    let mut trace = [
        a_call_with_everything(Access::Primary),
        a_call_with_everything(Access::BasicPointToPoint),
        answers_to_a_script(),
    ]
    .concat();
    for mut case in
        completion::completed().chain(completion::refused(true)).chain(completion::cancelled(true))
    {
        case.pair.run();
        trace.extend(case.pair.trace);
    }
    // The last frame shows that a fault would be noticed.
    trace.push((Side::User, octets("0001 0000 0801 01 45 0805 80")));
    let mut rows = tshark(&trace, &["q931.message_type", "_ws.expert.message", "q932.ros.local"]);
    assert_eq!(rows.len(), trace.len());
    assert_ne!(rows.pop().unwrap()[1], "");

    let mut kinds = BTreeSet::new();
    let mut warnings = BTreeSet::new();
    for ((_, frame), row) in trace.iter().zip(&rows) {
        let frame = Frame::parse(frame).unwrap();
        if !row[1].is_empty() && !has_no_dissector(&frame, &row[1]) {
            warnings.insert(format!(
                "{}: {}",
                tetra_isdn_dss1::explain::frame_summary(&frame),
                row[1]
            ));
        }
        if let Some(message) = frame.q931().map(|octets| Message::parse(octets).unwrap()) {
            assert_eq!(row[0], format!("{:#04x}", message.kind.0));
            kinds.insert(message.kind.0);
            if let Some(Component::Invoke { operation, .. }) = message.get()
                && let Code::Local(value) = operation.code()
            {
                assert_eq!(row[2], value.to_string());
            }
        }
    }
    assert!(warnings.is_empty(), "{warnings:#?}");
    assert_eq!(kinds.len(), 19, "{kinds:02x?}");
}

/// Wireshark follows only some extensions, such as these. `wire` tests the others against Q.931 §4.5.1.
#[test]
#[ignore = "needs tshark"]
fn tshark_reads_extended_octet_groups_as_we_do() {
    let messages = [
        "0801 01 05 0404 0080 90a3 0803 028091 6c05 210380 3839 7004 2180 3437",
        "0801 01 05 0404 1080 90a2 0804 02809c01 6c04 21a3 3132 7004 01a3 3536",
    ];
    let trace = messages.map(|hex| (Side::Network, octets(&format!("0201 0000 {hex}")))).to_vec();
    let fields = [
        "q931.uil1",
        "q931.cause_value",
        "q931.calling_party_number.digits",
        "q931.called_party_number.digits",
    ];
    let ours = messages.map(message).map(|message| {
        [
            format!("{:#04x}", message.get::<Bearer>().unwrap().layer1.unwrap().0),
            message.cause().unwrap().0.to_string(),
            message.get::<CallingNumber>().unwrap().0.digits,
            message.get::<CalledNumber>().unwrap().0.digits,
        ]
    });
    assert_eq!(tshark(&trace, &fields), ours);
}
