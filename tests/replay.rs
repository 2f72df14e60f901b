//! `replay`, as a user runs it.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const VOICES: &str = "/usr/share/asterisk/sounds";

/// Runs in an empty folder, so nothing depends on where the program is started.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn run(&self, args: &[&str]) -> Output {
        Command::new(env!("CARGO_BIN_EXE_tetra-isdn"))
            .args(args)
            .current_dir(&self.0)
            .output()
            .unwrap()
    }

    #[track_caller]
    fn json(&self, args: &[&str]) -> Vec<Value> {
        let output = self.run(&[args, &["--json"]].concat());
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let lines = String::from_utf8(output.stdout).unwrap();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    fn failure(&self, args: &[&str]) -> String {
        let output = self.run(args);
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    fn write_wav(&self, name: &str, samples: &[i16]) {
        self.write_channels(name, 1, samples);
    }

    fn write_channels(&self, name: &str, channels: u16, samples: &[i16]) {
        let spec = hound::WavSpec {
            channels,
            sample_rate: 8000,
            bits_per_sample: 16,
            sample_format: hound::SampleFormat::Int,
        };
        let mut file = hound::WavWriter::create(self.path(name), spec).unwrap();
        samples.iter().for_each(|&sample| file.write_sample(sample).unwrap());
        file.finalize().unwrap();
    }
}

fn sample(name: &str) -> String {
    format!("{}/samples/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn read_pcm(path: &Path) -> Vec<i16> {
    let file = hound::WavReader::open(path).unwrap();
    assert_eq!((file.spec().sample_rate, file.spec().channels), (8000, 1));
    file.into_samples().map(Result::unwrap).collect()
}

fn read_sample(name: &str) -> Vec<i16> {
    let file = std::fs::read(sample(name)).unwrap();
    let data = file.windows(4).position(|tag| tag == b"data").unwrap() + 8;
    let mut samples = vec![0; file.len() - data];
    dsp::g711::decode(&file[data..], &mut samples);
    samples
}

fn keys(digits: &str) -> Vec<i16> {
    let mut generator = dsp::dtmf::Generator::with_timing(70, 70);
    digits
        .chars()
        .for_each(|key| generator.push(dsp::dtmf::Digit::from_char(key).unwrap()).unwrap());
    let mut samples = vec![0; digits.len() * 140 * 8];
    generator.fill(&mut samples);
    samples
}

/// The loudness of each 10 ms.
fn envelope(samples: &[i16]) -> Vec<f64> {
    samples
        .chunks(80)
        .map(|frame| frame.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>().sqrt())
        .collect()
}

/// How long the sound is within 25 dB of its loudest.
fn loud_ms(samples: &[i16]) -> usize {
    let envelope = envelope(samples);
    let least = (envelope.iter().copied().fold(0.0, f64::max) / 17.8).max(500.0);
    10 * envelope.iter().filter(|&&level| level > least).count()
}

/// How well `part` matches the place in `whole` that is most like it, from 0 to 1.
fn likeness(part: &[i16], whole: &[i16]) -> f64 {
    let dot = |a: &[i16], b: &[i16]| {
        a.iter().zip(b).map(|(&a, &b)| i64::from(a) * i64::from(b)).sum::<i64>() as f64
    };
    let own = dot(part, part);
    let places = whole.windows(part.len()).filter(|place| place[0] != 0);
    places.map(|place| dot(part, place) / (own * dot(place, place)).sqrt()).fold(0.0, f64::max)
}

/// The first and the last 10 ms that are loud.
fn ends(speech: &[i16]) -> [&[i16]; 2] {
    let envelope = envelope(speech);
    let least = envelope.iter().copied().fold(0.0, f64::max) / 10.0;
    let is_loud = |level: &f64| *level > least;
    [envelope.iter().position(is_loud), envelope.iter().rposition(is_loud)]
        .map(|at| &speech[at.unwrap() * 80..][..80])
}

fn primitives(events: &[Value]) -> Vec<&str> {
    events.iter().filter_map(|event| event["primitive"].as_str()).collect()
}

/// `speech` follows the digits after `pause_ms`, and the core takes `grant_ms` to grant the floor.
#[track_caller]
fn assert_heard_whole(speech: &[i16], pause_ms: usize, grant_ms: u32) {
    let folder = Folder::new();
    folder.write_wav("call.wav", &[&keys("4711#"), &vec![0; pause_ms * 8], speech].concat());
    folder.write("core.toml", &format!("[core]\nkind = \"builtin\"\ngrant_ms = {grant_ms}"));
    folder.json(&["replay", "call.wav", "--config", "core.toml", "--out", "out"]);

    let case = format!("after {pause_ms} ms, granted in {grant_ms} ms");
    let heard = read_pcm(&folder.path("out/to-radio.wav"));
    // Catching up shortens the speech a little.
    assert!(
        loud_ms(&heard) * 100 >= loud_ms(speech) * 80,
        "{case}: {} of {} ms",
        loud_ms(&heard),
        loud_ms(speech)
    );
    for end in ends(speech) {
        assert!(likeness(end, &heard) > 0.8, "{case}: an end is missing");
    }
    assert_eq!(
        folder.json(&["analyze", "--only", "dtmf", "out/to-radio.wav"]),
        [] as [Value; 0],
        "{case}"
    );
}

#[test]
fn the_built_in_call_goes_from_dialling_to_hanging_up() {
    let folder = Folder::new();
    let events = folder.json(&["replay", "--out", "new/out"]);
    assert!(events.is_sorted_by_key(|event| event["at_ms"].as_u64().unwrap()));
    let primitives = primitives(&events);
    #[rustfmt::skip]
    assert_eq!(primitives[..8], [
        "setup_indication", "setup_response", "alerting_request", "complete_request",
        "tx_indication", "tx_response", "tx_indication", "tx_request",
    ]);
    assert_eq!(primitives.last(), Some(&"release_indication"));
    assert!(events.iter().any(|event| event["called_identity"] == "4711"));

    let [to_radio, to_phone] =
        ["radio", "phone"].map(|side| read_pcm(&folder.path(&format!("new/out/to-{side}.wav"))));
    assert_eq!(to_radio.len(), to_phone.len());
    for (said, heard) in
        [(&read_sample("caller.wav")[16_000..], to_radio), (&read_sample("reply.wav"), to_phone)]
    {
        assert!(ends(said).iter().all(|end| likeness(end, &heard) > 0.8));
    }
    let report = std::fs::read_to_string(folder.path("new/out/report.html")).unwrap();
    assert_eq!(report.matches("<audio").count(), 4);
    assert!(report.contains("Called party number: 30555000"), "a message opens to its fields");
    assert!(folder.json(&["decode", "new/out/d-channel.pcap"]).len() > 10);
}

const DUPLEX: &str = "
    ddi = [{ first_number = '2', first_ssi = 2 }]
    radio = [{ ssi = 2, answer = 'auto', mode = 'duplex' }]
    gateway.number = '1'
";

fn dbm0(samples: &[i16]) -> f32 {
    dsp::level::dbm0(dsp::level::mean_square(samples))
}

#[test]
fn a_lines_echo_is_measured_and_stays_off_the_air_unless_the_canceller_is_off() {
    let folder = Folder::new();
    folder.write_wav("silent.wav", &[0; 800]);
    let line = "[[line]]\nname = 'e1'\naccess = 'pri'\ntransport = 'osmo-e1d'\necho_canceller";
    let losses = [true, false].map(|is_on| {
        folder.write("site.toml", &format!("{DUPLEX}{line} = {is_on}"));
        let call =
            "replay silent.wav --config site.toml --dial 2 --out . --echo 12 --echo-delay 90";
        let reply = sample("reply.wav");
        let args: Vec<_> = call.split(' ').chain(["--radio", &reply]).collect();
        let events = folder.json(&args);
        let ended = events.iter().find(|event| event["event"] == "ended").unwrap();
        assert_eq!([&ended["echo_return_loss_db"], &ended["echo_delay_ms"]], [12, 90]);
        let [phone, radio] =
            ["to-phone.wav", "to-radio.wav"].map(|name| read_pcm(&folder.path(name)));
        dbm0(&phone) - dbm0(&radio)
    });
    assert!(losses[0] > 35.0 && losses[1].round() == 12.0, "{losses:?}");
}

#[test]
fn a_lines_noise_and_gain_reach_the_radio_without_level_control() {
    let folder = Folder::new();
    folder.write("site.toml", &format!("{DUPLEX}audio.level_control = false"));
    folder.write_wav("hum.wav", &[[4000; 40], [-4000; 40]].concat().repeat(300));
    let on_air = |faults: &str| {
        let call = format!("replay hum.wav --config site.toml --dial 2 --out . {faults}");
        folder.json(&call.split(' ').collect::<Vec<_>>());
        read_pcm(&folder.path("to-radio.wav"))
    };
    let (plain, faulty) = (on_air("--gain 0"), on_air("--gain -10 --noise -50"));
    assert_eq!((dbm0(&faulty[12_000..20_000]) - dbm0(&plain[12_000..20_000])).round(), -10.0);
    assert_eq!(dbm0(&faulty[32_000..40_000]).round(), -50.0);
    let refusal = folder.run(&["replay", "--noise", "nan"]);
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("from -80 to -10"));
}

#[test]
fn the_radio_user_is_one_side_of_a_stereo_file() {
    let folder = Folder::new();
    let (left, right) = (read_sample("position.wav"), read_sample("reply.wav"));
    let frames = right.iter().zip(left.iter().cycle()).flat_map(|(&right, &left)| [left, right]);
    folder.write_channels("both.wav", 2, &frames.collect::<Vec<_>>());
    folder.write_wav("right.wav", &right);
    let heard = |radio: &[&str]| {
        let output = folder.run(&[&["replay", "--out", ".", "--radio"], radio].concat());
        let is_warned = String::from_utf8_lossy(&output.stderr).contains("--radio-channel");
        (read_pcm(&folder.path("to-phone.wav")), is_warned)
    };
    let (mono, mix) = (heard(&["right.wav"]), heard(&["both.wav"]));
    assert!(heard(&["both.wav", "--radio-channel", "right"]) == mono);
    assert!(mix.0 != mono.0 && mix.1 && !mono.1);
}

#[test]
fn a_caller_who_hangs_up_with_the_floor_is_followed_to_the_end() {
    let folder = Folder::new();
    folder.write("slow.toml", "gateway.number = '1'\nddi = [{ first_number = '2', first_ssi = 2 }]\ncore = { kind = 'builtin', grant_ms = 4500 }");
    let speech = sample("position.wav");
    let events =
        folder.json(&["replay", &speech, "--config", "slow.toml", "--dial", "2", "--out", "."]);
    assert_eq!(primitives(&events).last(), Some(&"release_indication"));
    assert!(events.iter().any(|event| event["message"] == "RELEASE COMPLETE"));
    let heard = read_pcm(&folder.path("to-radio.wav"));
    assert!(ends(&read_sample("position.wav")).iter().all(|end| likeness(end, &heard) > 0.8));
}

#[test]
fn speech_arrives_whole_whenever_it_begins_and_however_late_the_grant() {
    let speech = read_sample("position.wav");
    for (pause_ms, grant_ms) in [(100, 0), (900, 300), (2000, 1500)] {
        assert_heard_whole(&speech, pause_ms, grant_ms);
    }
}

#[test]
#[ignore = "needs asterisk-core-sounds-en-wav and asterisk-core-sounds-fr-wav"]
fn real_speech_arrives_whole() {
    for voice in ["en_US_f_Allison", "fr_CA_f_June"] {
        for (name, pause_ms, grant_ms) in [
            ("vm-goodbye", 0, 0),
            ("digits/6", 500, 0),
            ("vm-intro", 1100, 500),
            ("digits/7", 2000, 1000),
            ("conf-full", 3000, 1500),
        ] {
            println!("{voice}/{name}");
            assert_heard_whole(
                &read_pcm(Path::new(&format!("{VOICES}/{voice}/{name}.wav"))),
                pause_ms,
                grant_ms,
            );
        }
    }
}

#[test]
fn with_a_ddi_number_the_audio_has_the_time_base_of_the_recording() {
    let folder = Folder::new();
    let speech = [vec![0; 16_000], read_sample("position.wav")].concat();
    folder.write_wav("call.wav", &speech);
    let events = folder.json(&["replay", "call.wav", "--dial", "30 555-142", "--out", "."]);
    assert!(events.iter().any(|event| event["called_identity"] == "1142"));

    let heard = read_pcm(&folder.path("to-radio.wav"));
    let onset_ms =
        |samples: &[i16]| samples.iter().position(|sample| sample.abs() > 2000).unwrap() / 8;
    assert!((0..400).contains(&(onset_ms(&heard) - onset_ms(&speech))));
    assert!(
        heard.len().abs_diff(speech.len() + 3 * 8000) <= 320,
        "the caller hangs up after three seconds"
    );
}

#[test]
fn every_sample_scenario_meets_its_expectations() {
    let scenarios: Vec<_> = Path::new(&sample("scenarios"))
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(!scenarios.is_empty());
    for path in scenarios {
        let events = Folder::new().json(&["replay", "--scenario", path.to_str().unwrap()]);
        assert!(
            events
                .iter()
                .any(|event| event["text"].as_str().is_some_and(|text| text.starts_with("ok: ")))
        );
    }
}

#[test]
fn a_failed_expectation_or_a_faulty_step_names_its_line() {
    let folder = Folder::new();
    for (step, cause) in [
        ("3 expect radio 1105 is idle", "this is not so"),
        ("3 expect radio 1105 hears speech", "this is not so"),
        ("3 expect ladder remote hold", "no such text"),
        ("3 radio 1105 retrieves", "no held call"),
        ("3 radio 1105 holsd", "did you mean `holds`?"),
        ("3 radio 1105 says missing.wav", "missing.wav"),
        ("0 line fails", "earlier than"),
        ("soon line fails", "its time in seconds"),
    ] {
        folder.write(
            "s.toml",
            &format!("steps = [\n  \"1 PHONE 40 555-0123 Dials 30555105\",\n  \"{step}\",\n]"),
        );
        let message = folder.failure(&["replay", "--scenario", "s.toml"]);
        assert!(message.contains("s.toml, line 3") && message.contains(cause), "{message}");
    }
    folder.write("s.toml", "steps = ['0 expect radio 1150 is idle']\n[[radio]]\nssi = 1105");
    assert!(folder.failure(&["replay", "--scenario", "s.toml"]).contains("has the SSI 1150"));
    folder.write("s.toml", "stpes = []");
    assert!(folder.failure(&["replay", "--scenario", "s.toml"]).contains("did you mean `steps`?"));
}

#[test]
fn a_scenario_plays_the_same_however_it_was_saved_or_typed() {
    let clean = "steps = [\n'0 phone 405550123 dials 30555105',\n'2.5 radio 1105 keys 12a',\n\
                 '3 phone 405550123 keys 34',\n'4 expect radio 1105 is connected']";
    let typed = "\u{FEFF}steps = [\r\n'0 Phone 40 555-0123 DIALS 30/555\u{2013}105',\r\n\
                 '2,5\tRadio 1105 keys 1 2-A',\r\n'3 phone (40) 5550123 keys 3 4',\r\n\
                 '4 EXPECT radio 1105 is Connected']";
    let typed: Vec<_> = typed.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let [clean, typed] = [clean.as_bytes(), &typed].map(|octets| {
        let folder = Folder::new();
        std::fs::write(folder.path("s.toml"), octets).unwrap();
        let mut events = folder.json(&["replay", "--scenario", "s.toml"]);
        // A remark repeats a step as it was written.
        events.retain(|event| event["event"] != "remark");
        events
    });
    assert_eq!(clean, typed);
    assert!(clean.iter().any(|event| event["digits"] == "12A"));
    assert!(clean.iter().any(|event| event["digit"] == "4"));
}

#[test]
fn a_failed_line_frees_the_floor_at_once_and_the_call_after_t309() {
    let folder = Folder::new();
    let steps = [
        "0 phone 405550123 dials 30555105",
        "2 phone 405550123 signals *759",
        "3 expect phone 405550123 has floor",
        "3 line fails",
        "3 expect ladder radio 1105: the floor is free",
        "8 expect radio 1105 is connected",
        "10 expect radio 1105 is idle",
        "11 line returns",
        "13 phone 405550123 dials 30555105",
        "15 expect radio 1105 is connected",
    ];
    folder.write("s.toml", &format!("steps = {steps:?}"));
    folder.json(&["replay", "--scenario", "s.toml"]);
}

#[test]
fn a_pin_shows_in_no_output() {
    let folder = Folder::new();
    let steps = [
        "0 phone 405550123 dials 30555000",
        "1 phone 405550123 keys 8989#4711#",
        "6 expect radio 4711 is connected",
    ];
    folder.write("s.toml", &format!("steps = {steps:?}"));
    folder.write("d.csv", "name,pin\nOn call,8989");
    for config in ["access.pin = '8989'", "directory.file = 'd.csv'"] {
        folder.write("c.toml", config);
        let events = folder.json(&["replay", "--scenario", "s.toml", "--config", "c.toml"]);
        let digits: String = events.iter().filter_map(|event| event["digit"].as_str()).collect();
        assert_eq!(digits, "4711#");
        assert!(!format!("{events:?}").contains("8989"), "{config}");
    }
}

#[test]
fn bad_input_is_named() {
    let folder = Folder::new();
    folder.write("empty.wav", "");
    for args in [
        &["replay", "missing.wav"][..],
        &["replay", "empty.wav"],
        &["replay", "--config", "missing.toml"],
    ] {
        assert!(folder.failure(args).contains(args.last().unwrap()));
    }
    assert!(folder.failure(&["replay", "--dial", "12345"]).contains("unallocated number"));
    let is_warned = |name| {
        let output = folder.run(&["replay", &sample(name)]);
        String::from_utf8(output.stderr).unwrap().contains("no radio was called")
    };
    assert!(is_warned("position.wav") && !is_warned("caller.wav"));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_traces_with_no_warning() {
    let folder = Folder::new();
    for scenario in [&[][..], &["--scenario", &sample("scenarios/group-call.toml")]] {
        folder.json(&[&["replay", "--out", "."], scenario].concat());
        let tshark = |filter: &str| {
            let mut command = Command::new("tshark");
            command.args([
                "-o",
                "q932.facility_encoding:Dissect facility as ETSI",
                "-Y",
                filter,
                "-r",
            ]);
            let output = command.arg(folder.path("d-channel.pcap")).output().unwrap();
            assert!(output.status.success());
            String::from_utf8(output.stdout).unwrap()
        };
        assert!(tshark("q931").contains("SETUP"));
        assert_eq!(tshark("_ws.expert || _ws.malformed"), "");
    }
}
