//! Files of past releases, which must go on meaning what they did.
//!
//! Between them they have every key. A new key goes into a file of the release that brings it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use toml::{Table, Value};

use crate::config::core::Settings;
use crate::config::tones::Guidance;
use crate::config::{Config, Document};
use crate::sim::scenario::Scenario;

/// Tables whose keys are the user's own.
const OPEN_TABLES: [&str; 3] = ["abbreviations", "phones", "stations"];

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/data/{name}.toml"))
}

/// The configurations of every release.
fn files() -> Vec<PathBuf> {
    let list =
        |folder: &Path| std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let name = |path: &Path| path.file_name().unwrap().to_string_lossy().into_owned();
    let releases = list(path("any").parent().unwrap()).filter(|at| name(at).starts_with("config-"));
    let files = releases.flat_map(|release| list(&release));
    files
        .filter(|file| name(file).ends_with(".toml") && !name(file).starts_with("scenario"))
        .collect()
}

fn read(text: &str) -> anyhow::Result<Config> {
    Config::read(&Document::new(Path::new("site.toml"), text.as_bytes())?)
}

#[test]
fn the_files_of_release_0_1_mean_what_they_did() {
    let load = |name| Config::load(&path(&format!("config-0.1/{name}"))).unwrap();
    let [all, sap, sip, pei] = ["builtin", "sap", "sip", "pei"].map(load);
    let (home, number) = (all.gateway.network(), |digits: &str| digits.parse().unwrap());
    assert_eq!((all.gateway.number.as_str(), home.mcc(), home.mnc()), ("030555000", 204, 1337));
    assert_eq!(all.gateway.idle_timeout_ms.unless_zero(), None);
    assert_eq!(all.ddi.identity("030555199").unwrap().ssi().get(), 1199);
    assert_eq!(all.ddi[1].describe(), "4711 to 4711");
    assert_eq!(all.dialling.abbreviations["02"].0.to_string(), "262100100004711");
    assert_eq!(all.access.refuses_caller(Some(&number("+49401"))), None);
    assert!(all.access.refuses_caller(Some(&number("0306661"))).is_some());
    assert!(all.access.refuses_radio("1102".parse().ok(), home).is_some());
    assert!(all.access.pin.as_ref().unwrap().matches("0815"));
    assert_eq!(all.floor.vad_release_ms.get(), Duration::from_millis(1500));
    assert_eq!(all.tone(Guidance::Request).unwrap().to_string(), "1000/20 once");
    assert_eq!(all.tone(Guidance::Refused), None);
    let e1 = all.lines[0].isdn().unwrap().dss1();
    assert_eq!((e1.channels.len(), e1.timers.t200.as_millis(), e1.timers.n200), (8, 1100, 4));
    let folder = path("config-0.1/builtin").with_file_name("");
    assert_eq!(all.lines[3].isdn().unwrap().e1d(), (folder.join("e1d.ctl"), 1, 2));
    assert_eq!(all.control.socket, Some(folder.join("control.sock")));
    assert_eq!(all.radios[0].forward_busy.as_ref().unwrap().to_string(), "tel:0305550199");
    assert!(matches!(&all.cores[0].settings, Settings::Builtin(core) if core.channels == 4));
    assert!(matches!(&sap.cores[0].settings, Settings::Sap(core) if core.guard().tls().is_some()));
    assert!(
        matches!(&sip.cores[0].settings, Settings::Sip(core) if core.simplex && core.identity_prefix == "T")
    );
    assert!(
        matches!(&pei.cores[0].settings, Settings::Pei(core) if core.baud == 9600 && core.phones.len() == 1)
    );

    for country in ["cept", "de", "uk", "fr", "it", "nl", "es", "us"] {
        read(&format!("gateway.country = '{country}'")).unwrap();
    }
    for level in ["error", "warn", "info", "debug", "trace"] {
        read(&format!("log = {{ level = '{level}', format = 'text' }}")).unwrap();
    }
    let scenario = Document::read(&path("config-0.1/scenario")).unwrap();
    Scenario::read(scenario, &mut Config::default()).unwrap();
}

#[test]
fn the_pei_file_of_release_0_2_means_what_it_did() {
    let config = Config::load(&path("config-0.2/pei")).unwrap();
    assert!(matches!(&config.cores[0].settings, Settings::Pei(core) if core.rts_cts));
}

#[test]
fn the_lines_file_of_release_0_2_means_what_it_did() {
    let lines = Config::load(&path("config-0.2/lines")).unwrap().lines;
    let [pbx, desk] = [0, 1].map(|place| lines[place].isdn().unwrap());
    let signalling = pbx.dss1();
    assert_eq!(
        (signalling.side, signalling.signalling),
        (dss1::Side::Network, dss1::Signalling::Qsig)
    );
    assert!(signalling.logical_channels && !pbx.is_clock());
    assert_eq!((pbx.source_port(), pbx.packet_frames()), (Some(49153), 4));
    assert!(desk.dahdi_span() == 2 && desk.dss1().accept_hold);
}

/// The first table at a dotted `place`.
fn table_at<'a>(table: &'a mut Table, place: &[String]) -> &'a mut Table {
    place.iter().fold(table, |table, key| match &mut table[key] {
        Value::Array(list) => list[0].as_table_mut().unwrap(),
        other => other.as_table_mut().unwrap(),
    })
}

/// Adds each key in `value` to `keys`, with the place of its table.
fn gather(value: &Value, place: &[String], keys: &mut BTreeSet<(Vec<String>, String)>) {
    for item in value.as_array().into_iter().flatten() {
        gather(item, place, keys);
    }
    for (key, value) in value.as_table().into_iter().flatten() {
        keys.insert((place.to_vec(), key.clone()));
        if !OPEN_TABLES.contains(&key.as_str()) {
            gather(value, &[place, std::slice::from_ref(key)].concat(), keys);
        }
    }
}

#[test]
fn every_key_is_in_a_frozen_file() {
    let (mut used, mut known) = (BTreeSet::new(), BTreeSet::new());
    for path in files() {
        Config::load(&path).unwrap();
        let file: Table = std::fs::read_to_string(&path).unwrap().parse().unwrap();
        let mut keys = BTreeSet::new();
        gather(&file.clone().into(), &[], &mut keys);
        // The keys of `[core]` depend on its kind, and those of `[[line]]` on whether it is SIP.
        let kind = |place: &[String]| {
            let table = table_at(&mut file.clone(), &place[..place.len().min(1)]).clone();
            table
                .get("kind")
                .or(table.get("transport").filter(|word| word.as_str() == Some("sip")))
                .map(Value::to_string)
        };
        for place in keys.iter().map(|(place, _)| place).collect::<BTreeSet<_>>() {
            // The error for a key that is like no other lists them all.
            let mut file = file.clone();
            table_at(&mut file, place).insert("-".into(), 1.into());
            let document = Document::new(&path, file.to_string().as_bytes()).unwrap();
            let error = Config::read(&document).unwrap_err().to_string();
            let listed = error.split_once("one of ").unwrap().1.split('`').skip(1).step_by(2);
            known.extend(listed.map(|key| (kind(place), place.clone(), key.to_owned())));
        }
        used.extend(keys.into_iter().map(|(place, key)| (kind(&place), place, key)));
    }
    assert!(known.len() > 150, "{known:?}");
    assert_eq!(known.difference(&used).collect::<Vec<_>>(), Vec::<&_>::new());
}
