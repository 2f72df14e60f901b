//! The whole program with a Brew core, between libpri and a Brew peer.
//!
//! The codec is a stand-in that carries only a pitch and a level. `TETRA_CODEC` names another, such
//! as the real one.

#[path = "../common/exchange.rs"]
mod exchange;
#[path = "../common/program.rs"]
mod program;
mod server;
#[path = "../common/sound.rs"]
mod sound;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use serde_json::json;

use exchange::Exchange;
use program::{Gateway, compile, free_port, outcome, program, until};
use sound::{keyed, tone, tone_ms};

static CODEC: LazyLock<PathBuf> = LazyLock::new(|| match std::env::var_os("TETRA_CODEC") {
    Some(path) => path.into(),
    None => compile("codec/tests/toy_codec.c", &["-O2", "-shared", "-fPIC", "-lm"]),
});

fn start(lines: &str, keys: &str) -> Gateway {
    let core = format!("kind = 'brew'\ncodec = '{}'\ngroups = [1190]", CODEC.display());
    Gateway::start(&format!("{lines}[core]\n{core}\n{keys}"))
}

/// Runs a command in `folder`, on a configuration whose core has these keys.
fn run(folder: &Path, command: &str, keys: &str) -> Result<String, String> {
    std::fs::write(folder.join("site.toml"), format!("[core]\nkind = 'brew'\n{keys}")).unwrap();
    outcome(program(folder).args(command.split(' ')).args(["--config", "site.toml"]))
}

#[test]
fn check_says_that_the_codec_is_missing_or_another_library() {
    for (codec, cause) in [
        ("./absent.so", "cannot load the speech codec ./absent.so"),
        ("libc.so.6", "lacks the function `tetra_encoder_create`"),
    ] {
        let keys = format!("codec = '{codec}'\nurl = 'ws://127.0.0.1:1'");
        let text = run(tempfile::tempdir().unwrap().path(), "check", &keys).unwrap_err();
        assert!(text.contains(cause) && text.contains("docs/brew.md"), "{text}");
    }
}

#[test]
#[ignore = "needs a C compiler"]
fn check_describes_a_server_and_what_it_leaves_open() {
    let keys = "listen = '0.0.0.0:9000'\ngroups = [91]\nstations.1 = 'sesame'";
    let keys = format!("codec = '{}'\n{keys}", CODEC.display());
    let text = run(tempfile::tempdir().unwrap().path(), "check", &keys).unwrap();
    for part in ["the server on 0.0.0.0:9000, no TLS", "`tls_certificate`", "`vad_release_ms`"] {
        assert!(text.contains(part), "{text}");
    }
}

#[test]
#[ignore = "needs a C compiler"]
fn a_replay_passes_speech_through_the_codec_both_ways() {
    let folder = tempfile::tempdir().unwrap();
    let keys = format!("codec = '{}'\nurl = 'ws://127.0.0.1:1'", CODEC.display());
    for command in ["replay --out plain", "replay --out coded --codec"] {
        run(folder.path(), command, &keys).unwrap();
    }
    for file in ["to-radio.wav", "to-phone.wav"] {
        let [plain, coded] = ["plain", "coded"].map(|name| {
            let wav = hound::WavReader::open(folder.path().join(name).join(file)).unwrap();
            wav.into_samples::<i16>().map(|it| f64::from(it.unwrap())).collect::<Vec<_>>()
        });
        let energy = |samples: &[f64]| samples.iter().map(|it| it * it).sum::<f64>();
        let ratio = energy(&coded) / energy(&plain);
        assert!(plain != coded && (0.5..2.0).contains(&ratio), "{file}: {ratio}");
    }
}

fn certify(folder: &Path, name: &str) -> String {
    let request = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -addext \
         subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE -keyout {name}.key -out {name}"
    );
    let output = Command::new("openssl").args(request.split(' ')).current_dir(folder).output();
    assert!(output.unwrap().status.success());
    folder.join(name).display().to_string()
}

#[test]
#[ignore = "needs a C compiler, libpri-dev and openssl"]
fn two_gateways_share_a_group_over_tls() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let [certificate, other] = ["server", "other"].map(|name| certify(folder.path(), name));
    let (mut near, mut far) = (Exchange::start(), Exchange::start());
    let tls = format!("tls_certificate = '{certificate}'\ntls_key = '{certificate}.key'");
    let server =
        start(&near.config, &format!("listen = '127.0.0.1:{port}'\n{tls}\nstations.7 = 'p'"));
    let client_keys = |trusted: &str| {
        let login = "login = { username = 7, password = 'p' }";
        format!("identity = 5\nurl = 'wss://127.0.0.1:{port}'\ntls_ca = '{trusted}'\n{login}")
    };
    start(&Exchange::start().config, &client_keys(&other)).wait_for_log("TLS has failed", 1);
    let mut client = start(&far.config, &client_keys(&certificate));
    for (exchange, gateway) in [(&mut near, &server), (&mut far, &client)] {
        gateway.wait_for_log("is connected", 1);
        exchange.want("link_up", json!({}));
        exchange.command("call out 30555190 channel=1");
        exchange.want("answer", json!({}));
    }
    let talks = |talker: &Exchange, listener: &Exchange, hz| {
        talker.play(1, &[keyed("*759"), tone(hz, 3000), keyed("#759")].concat());
        listener.hear(1, "the other telephone", |heard| tone_ms(heard, hz) >= 1000);
    };
    talks(&near, &far, 1000);
    until("the group to be free", || {
        (client.status()?["calls"][0]["floor"] == "free").then_some(())
    });
    talks(&far, &near, 600);

    // It stops in the middle of its turn.
    client.process.signal("TERM");
    assert!(client.process.wait().success());
    near.want("disconnect", json!({}));
}

/// With `--nocapture` it shows how many of the lines' blocks were late.
#[test]
#[ignore = "needs a C compiler and libpri-dev"]
fn sixty_calls_pass_through_the_codec_at_once() {
    let mut exchanges = [(); 2].map(|()| Exchange::start());
    let lines = exchanges[0].config.clone() + &exchanges[1].config.replace("'e1'", "'second'");
    // The server returns each tone, so the telephone's steady tone would be taken for its echo.
    let lines = lines.replace("[[line]]", "[[line]]\necho_canceller = false");
    let gateway = start(&lines, &format!("url = 'ws://127.0.0.1:{}'", server::start()));
    gateway.wait_for_log("is connected", 1);
    let channels = || (1..=31).filter(|&channel| channel != 16);
    for (line, exchange) in exchanges.iter_mut().enumerate() {
        exchange.want("link_up", json!({}));
        for channel in channels() {
            let radio = 30_555_100 + 40 * line + channel;
            exchange.command(&format!("call c{channel} {radio} channel={channel}"));
            exchange.want("answer", json!({}));
        }
    }
    let metric = |name: &str| {
        let metrics = gateway.get("/metrics").unwrap();
        let line = metrics.lines().find_map(|line| line.strip_prefix(name));
        line.unwrap().trim().parse::<u64>().unwrap()
    };
    let pitch = |line: usize, channel: usize| (400 + 50 * ((channel + 7 * line) % 12)) as u32;
    let calls = || (0..2).flat_map(|line| channels().map(move |channel| (line, channel)));
    let sounds: Vec<_> =
        calls().map(|(line, channel)| tone(pitch(line, channel), 10_000)).collect();
    let late_before = metric("tetra_isdn_audio_late_blocks_total");
    calls().zip(sounds).for_each(|((line, channel), sound)| exchanges[line].play(channel, &sound));
    std::thread::sleep(Duration::from_millis(10_500));
    let late = metric("tetra_isdn_audio_late_blocks_total") - late_before;
    let heard = calls().map(|(line, at)| tone_ms(&exchanges[line].take(at), pitch(line, at)));
    let least = heard.min().unwrap();
    println!("{late} blocks were late; the worst call returned {least} ms of a tone of 10000 ms");
    assert!(least > 1000, "{least} ms");
}
