use dsp::tone::Plan;

use super::tones::Guidance;
use super::*;

const CLEAN: &str = "# Leitstelle Köln\n[gateway]\nnumber = \"030555000\"\ncountry = \"de\"\n\
                     announcements = false\n\n\
                     [floor]\nmethods = [\"vad\", \"dtmf\"]\n\n[core]\nkind = \"sap\"\n";

fn read(octets: &[u8]) -> Result<Config> {
    Config::read(&Document::new(Path::new("site.toml"), octets)?)
}

fn fault(text: &str) -> String {
    read(text.as_bytes()).unwrap_err().to_string()
}

#[test]
fn every_example_loads() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("config");
    let paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty());
    for path in paths {
        Config::load(&path).unwrap();
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved_or_typed() {
    let utf16 =
        |order: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(order).collect();
    let marked = format!("\u{FEFF}{CLEAN}");
    let variants: [Vec<u8>; _] = [
        marked.clone().into(),
        utf16(u16::to_le_bytes, &marked),
        utf16(u16::to_be_bytes, &marked),
        utf16(u16::to_le_bytes, CLEAN),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace("\"de\"", "\"DE\"").replace("vad", "VAD").replace("sap", " Sap ").into(),
        CLEAN.replace("030555000", "(030) 555-0\u{A0}00").into(),
        CLEAN.replace("030555000", "\u{202A}(0)30 555\u{2212}000\u{202C}").into(),
        CLEAN.replace("false", "False").into(),
        CLEAN.replace(' ', "\u{A0}").into(),
    ];
    let clean = format!("{:?}", read(CLEAN.as_bytes()).unwrap());
    for (index, variant) in variants.iter().enumerate() {
        assert_eq!(format!("{:?}", read(variant).unwrap()), clean, "variant {index}");
    }
}

#[test]
fn a_fault_names_the_file_the_line_and_the_cause() {
    for (text, line, cause) in [
        ("[floor]\nvad_relase_ms = 1", 2, "did you mean `vad_release_ms`?"),
        ("[core]\nkind = \"sap\"\n\nlisen = \"x\"", 4, "did you mean `listen`?"),
        ("\n[cor]\nkind = \"sap\"", 2, "did you mean `core`?"),
        ("[core]\nkind = \"isi\"", 2, "use one of `builtin`, `sap`, `sip`, `pei`"),
        ("\n[core]", 2, "needs a `kind`"),
        ("\ncore = []", 2, "1 to 16 cores"),
        ("[[core]]\nkind = 'sap'\n[[core]]\nname = 'b'", 3, "needs a `kind`"),
        ("[[core]]\nkind = 'sap'\n[[core]]\nkind = 'sap'", 3, "two cores are called \"sap\""),
        (
            "[[core]]\nkind = 'sap'\n[[core]]\nname = 'b'\nkind = 'sap'",
            3,
            "\"sap\" already listens",
        ),
        ("[[core]]\nkind = 'builtin'\n[[core]]\nkind = 'builtin'", 4, "there is one"),
        ("[[core]]\nkind = 'sap'\nname = 'a b'", 3, "a core's name has"),
        ("[[core]]\nkind = 'sap'\nidentities = ['9-1']", 3, "a range runs upwards"),
        ("[floor]\nmethods = [\n\"vad\",\n\"dtfm\"]", 4, "did you mean `dtmf`?"),
        ("[floor]\nvad_release_ms = 5", 2, "from 100 to 600000, not 5"),
        ("[gateway]\nmcc = -1", 2, "a whole number from 0 to 65535"),
        ("[gateway]\nnumber = \"30x\"", 2, "not 'x'"),
        ("[[ddi]]\nfirst_number = \"1\"", 1, "the key `first_ssi` is missing"),
        ("[tones]\ngranted = \"697+1209/100\"", 2, "DTMF digit 1"),
        ("[gateway\n", 1, "expected `]`"),
        ("[gateway]\nannouncements = TRUE\ncountry = fr", 3, "put text in \"straight quotes\""),
        ("[gateway]\nannouncements = Truth", 2, "put text in \"straight quotes\""),
        ("[access]\ndeny_radios = [1000-1999]", 2, "put text in \"straight quotes\""),
        ("[gateway]\nnumber = 030555", 2, "put these digits in quotes"),
        ("[gateway]\nmcc = \"262\"", 2, "without quotes"),
        ("[audio]\ntarget_dbm0 = \"-18\"", 2, "a number, without quotes"),
        ("[access]\ndeny_callers = \"030\"", 2, "a list in square brackets"),
        ("[access]\nbarred_prefixes = [\"*21*\",\n\"0900*\"]", 3, "leave out the `*`"),
        ("\n[[gateway]]\nnumber = 1", 2, "write `[gateway]`"),
        ("\n[line]\nname = \"e1\"", 2, "write `[[line]]`"),
        ("[status]\nlisten = \"localhost:8080\"", 2, "an IP address and a port"),
        (
            "[core]\nkind = \"sap\"\nrtp_ports = [2000, 2002, 2004]",
            3,
            "the first and the last port",
        ),
        ("[core]\nkind = \"sip\"\nrtp_ports = [2002, 2000]", 3, "the first and the last port"),
    ] {
        let message = fault(text);
        assert!(
            message.starts_with(&format!("site.toml, line {line},")) && message.contains(cause),
            "{message}"
        );
    }
    assert_eq!(fault(" \n"), "site.toml is empty");
}

#[test]
fn an_international_number_keeps_its_meaning() {
    let text = b"access.deny_callers = [+4930, '+49 (0)30', '(+49) (0)30', '0049 (0)30', '(0)30']";
    let numbers = read(text).unwrap().access.deny_callers;
    let numbers: Vec<_> = numbers.iter().map(|number| number.as_str()).collect();
    assert_eq!(numbers, ["+4930", "+4930", "+4930", "004930", "030"]);
}

#[test]
fn sections_that_are_laid_over_others_are_checked_with_those() {
    let overlay = |base: &str, text: &str| {
        let document = Document::new(Path::new("over.toml"), text.as_bytes()).unwrap();
        read(base.as_bytes()).unwrap().overlay::<toml::Table>(&document, &[])
    };
    let (group, ddi) =
        ("[[group]]\nssi = 9\nradios = [1]", "[[ddi]]\nfirst_number = 305\nfirst_ssi = 1");
    overlay("[[radio]]\nssi = 1", group).unwrap();
    overlay("[[radio]]\nssi = 2", group).unwrap_err();
    overlay("gateway.number = 400", ddi).unwrap();
    overlay("gateway.number = 3050", ddi).unwrap_err();
}

#[test]
fn a_directory_has_its_numbers_whichever_sections_are_laid_over_it() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples/over.toml");
    let mut config = Config::default();
    for (text, has_number) in [
        ("directory.file = 'directory.csv'", true),
        ("floor.retry_ms = 500", true),
        ("ddi = [{ first_number = 41, first_ssi = 1 }]", true),
        ("[directory]", false),
    ] {
        let document = Document::new(&path, text.as_bytes()).unwrap();
        config.overlay::<toml::Table>(&document, &[]).unwrap();
        assert_eq!(config.ddi.identity("30555201").is_some(), has_number, "{text}");
    }
}

#[test]
fn the_page_and_the_socket_cannot_share_a_port() {
    let text =
        |ip| format!("[core]\nkind = 'sap'\nlisten = '127.0.0.1:7'\n[status]\nlisten = '{ip}:7'");
    for ip in ["127.0.0.1", "0.0.0.0"] {
        assert!(fault(&text(ip)).contains("[core] listens on this port already"));
    }
    read(text("127.0.0.2").as_bytes()).unwrap();
}

#[test]
fn overlapping_number_ranges_are_named() {
    let block = |number, count| {
        format!("[[ddi]]\nfirst_number = \"{number}\"\nfirst_ssi = 1\ncount = {count}\n")
    };
    let message = fault(&(block("4100", 100) + &block("4190", 20)));
    assert!(
        message.contains("line 6") && message.contains("4190 to 4209 overlap 4100 to 4199"),
        "{message}"
    );
    assert!(
        fault(&(block("4100", 100) + &block("41", 1))).contains("41 to 41 overlap 4100 to 4199")
    );
    let apart = block("4150", 1) + &block("52", 1) + &block("40000", 1) + &block("410", 10);
    assert!(fault(&apart).contains("410 to 419 overlap 4150 to 4150"));
    assert!(fault(&block("305", 1)).contains("the gateway's own number"));
    assert!(fault(&block("990", 20)).contains("not all of one length"));
    read((block("4100", 100) + &block("4200", 100) + &block("30555000", 10)).as_bytes()).unwrap();
}

#[test]
fn a_secret_is_not_repeated_in_an_error_or_a_dump() {
    for text in [
        "[access]\npin = \"8642x\"",
        "[access]\npinn = 8642",
        "[access]\npin = 8642.5",
        "access = { pin = \"8642\", x = 1 }",
        "[access]\npin \"8642\"",
        "[[line]]\n[line.phones] # desks\n201 = 'a'\n202 = x8642",
        "[[line]]\nphones = { 201 = '8642', 202 = x }",
        "[[line]]\nphone = { 201 = '8642', 202 = x }",
        "[[line]]\nphones = {\n201 = '8642' x",
        "[core]\nkind = 'brew'\n[core.stations]\nnorth = 8642.5",
        "[core]\nkind = 'brew'\nurl = 'ws://me:8642@host/'",
    ] {
        assert!(!fault(text).contains("8642"), "{}", fault(text));
    }
    assert!(fault("steps = ['0 phone 8642 dials 1']").contains("phone 8642 dials"));
    assert!(!format!("{:?}", read(b"[access]\npin = 8642").unwrap()).contains("8642"));
}

#[test]
fn every_tone_has_its_own_sound_and_can_be_changed_or_turned_off() {
    let defaults = Config::default();
    for &tone in Guidance::ALL {
        assert_eq!(defaults.tone(tone), defaults.tone(tone.general()));
    }
    let own =
        Guidance::ALL.iter().filter(|&&tone| tone == tone.general() && tone != Guidance::Turns);
    let tones: Vec<_> = own.map(|&tone| defaults.tones.get(tone, Plan::De).unwrap()).collect();
    for (index, tone) in tones.iter().enumerate() {
        assert!(!tones[..index].contains(tone) && tone.dtmf_digit().is_none(), "{tone}");
    }
    let config = read(b"[tones]\ngranted = \"800/50\"\nceased = \"Off\"").unwrap();
    assert_eq!(config.tone(Guidance::Granted).unwrap().duration().unwrap().as_millis(), 50);
    assert_eq!(config.tone(Guidance::Ceased), None);
}

#[test]
fn a_cue_plays_once_and_briefly() {
    let config = Config::default();
    for &cue in Guidance::ALL.iter().filter(|&&tone| tone.is_cue() && tone != Guidance::Turns) {
        let length = config.tone(cue).unwrap().duration();
        assert!(length.is_some_and(|length| length.as_millis() <= 500), "{cue}");
    }
}
