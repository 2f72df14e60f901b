//! baresip, by default as radio 1105: it registers with a password, plays a recording and records what it gets.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::PASSWORD;
use crate::program::{Inbox, Process, compile, free_port, until};
use crate::sound::tone_ms;

static LOOPBACK: LazyLock<PathBuf> =
    LazyLock::new(|| compile("tests/sip/loopback.c", &["-shared", "-fPIC", "-ldl"]));

pub struct Baresip {
    control: TcpStream,
    events: Inbox,
    process: Process,
    /// Stands in for a name server, so that no query could leave the host.
    _resolver: UdpSocket,
    home: TempDir,
}

impl Baresip {
    /// It sends `sound` in each call, and hangs up at its end.
    pub fn start(gateway_port: u16, codec: &str, sound: &[i16]) -> Self {
        Self::start_over("udp", gateway_port, codec, sound)
    }

    /// Over TLS, it insists on SRTP.
    pub fn start_over(protocol: &str, registrar_port: u16, codec: &str, sound: &[i16]) -> Self {
        Self::start_as(("T1105", PASSWORD), protocol, registrar_port, codec, sound)
    }

    pub fn start_as(
        (user, password): (&str, &str),
        protocol: &str,
        registrar_port: u16,
        codec: &str,
        sound: &[i16],
    ) -> Self {
        let home = tempfile::tempdir().unwrap();
        let resolver = UdpSocket::bind("127.0.0.1:0").unwrap();
        let (sip, control, dns) = (free_port(), free_port(), resolver.local_addr().unwrap());
        let config = format!(
            "net_interface 127.0.0.1\nsip_listen 127.0.0.1:{sip}\ndns_server {dns}\n\
             ctrl_tcp_listen 127.0.0.1:{control}\nrtp_ports 30000-32000\nsnd_path .\n\
             audio_source aufile,sound.wav\naudio_player aubridge,ear\naudio_alert aubridge,bell\n\
             audio_path .\nmodule_path /usr/lib/baresip/modules\n\
             module g711.so\nmodule aufile.so\nmodule aubridge.so\nmodule sndfile.so\nmodule srtp.so\n\
             module_app account.so\nmodule_app menu.so\nmodule_app ctrl_tcp.so\n"
        );
        let srtp = if protocol == "tls" { ";mediaenc=srtp-mand" } else { "" };
        let account = format!(
            "<sip:{user}@127.0.0.1:{registrar_port};transport={protocol}>;auth_pass={password};\
             audio_codecs={codec}{srtp}\n"
        );
        std::fs::write(home.path().join("config"), config).unwrap();
        std::fs::write(home.path().join("accounts"), account).unwrap();
        let sample_format = hound::SampleFormat::Int;
        let spec =
            hound::WavSpec { channels: 1, sample_rate: 8000, bits_per_sample: 16, sample_format };
        let mut wav = hound::WavWriter::create(home.path().join("sound.wav"), spec).unwrap();
        sound.iter().for_each(|&sample| wav.write_sample(sample).unwrap());
        wav.finalize().unwrap();

        let mut command = Command::new("baresip");
        command.args(["-4", "-s", "-f", "."]).current_dir(&home).env("LD_PRELOAD", &*LOOPBACK);
        let process = Process::start(&mut command);
        let control = until("baresip", || TcpStream::connect(("127.0.0.1", control)).ok());
        let mut reader = BufReader::new(control.try_clone().unwrap());
        let events = Inbox::new(std::iter::from_fn(move || netstring(&mut reader)));
        Self { control, events, process, _resolver: resolver, home }
    }

    #[track_caller]
    pub fn command(&mut self, command: &str, params: &str) {
        let text = json!({"command": command, "params": params, "token": command}).to_string();
        self.control.write_all(format!("{}:{text},", text.len()).as_bytes()).unwrap();
        self.events.want(json!({"token": command, "ok": true}));
    }

    #[track_caller]
    pub fn want(&mut self, event: &str) -> Value {
        self.events.want(json!({"type": event}))
    }

    /// Waits for the gateway's next `offer` or `answer`.
    #[track_caller]
    pub fn want_sdp(&mut self, kind: &str) {
        self.events.want(json!({"type": "CALL_REMOTE_SDP", "param": kind}));
    }

    #[track_caller]
    pub fn hear_tone(&self, hz: u32) {
        until("baresip to hear a tone", || (tone_ms(&self.heard(), hz) >= 750).then_some(()));
    }

    #[track_caller]
    pub fn assert_srtp(&self) {
        let log = self.process.output();
        assert!(log.contains("SRTP is Enabled (cryptosuite=AES_CM_128_HMAC_SHA1_80)"));
        assert!(!log.contains("failed to decrypt"));
    }

    /// All that it has decoded.
    pub fn heard(&self) -> Vec<i16> {
        let files = std::fs::read_dir(&self.home).unwrap().map(|entry| entry.unwrap().path());
        let dumps = files.filter(|path| path.to_string_lossy().ends_with("-dec.wav"));
        // The header says nothing true until the file is closed.
        let octets: Vec<u8> =
            dumps.flat_map(|path| std::fs::read(path).unwrap().into_iter().skip(44)).collect();
        octets.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect()
    }
}

fn netstring(reader: &mut BufReader<TcpStream>) -> Option<Value> {
    let mut length = Vec::new();
    reader.read_until(b':', &mut length).ok()?;
    let length: usize = str::from_utf8(&length).ok()?.trim_end_matches(':').parse().ok()?;
    let mut text = vec![0; length + 1];
    reader.read_exact(&mut text).ok()?;
    serde_json::from_slice(&text[..length]).ok()
}
