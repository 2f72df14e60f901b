//! A TETRA core on the ISDNCC socket, with one speech stream.

use std::io::Write;
use std::net::{TcpStream, UdpSocket};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use dsp::g711;
use serde_json::{Value, json};

use crate::program::{Inbox, connect, until};

const RTP_HEADER: usize = 12;
const PCMA: u8 = 8;
const PACKET_SAMPLES: usize = 160;
const PACKET_TIME: Duration = Duration::from_millis(20);

pub struct Core {
    socket: TcpStream,
    primitives: Inbox,
    speech: UdpSocket,
    heard: mpsc::Receiver<Vec<i16>>,
}

impl Core {
    /// Returns when the gateway has taken the connection.
    pub fn connect(port: u16) -> Self {
        let socket = connect(port);
        let primitives = Inbox::of_primitives(&socket);
        let speech = UdpSocket::bind("127.0.0.1:0").unwrap();
        let (listener, (sender, heard)) = (speech.try_clone().unwrap(), mpsc::channel());
        std::thread::spawn(move || listen(&listener, &sender));

        let mut core = Self { socket, primitives, speech, heard };
        core.send("release_request", "none", json!({ "cause": 0 }));
        core.want("error", json!({ "call": "none" }));
        core
    }

    /// Sends a primitive, with the speech address in case it needs one.
    pub fn send(&mut self, primitive: &str, call: &str, mut fields: Value) {
        (fields["primitive"], fields["call"]) = (primitive.into(), call.into());
        fields["rtp"] = self.speech.local_addr().unwrap().to_string().into();
        self.socket.write_all(format!("{fields}\n").as_bytes()).unwrap();
    }

    /// Takes the first primitive of this name that has these fields.
    #[track_caller]
    pub fn want(&mut self, primitive: &str, mut fields: Value) -> Value {
        fields["primitive"] = primitive.into();
        self.primitives.want(fields)
    }

    /// Exchanges speech with the address in a primitive's `rtp`.
    pub fn speak_to(&self, rtp: &Value) {
        self.speech.connect(rtp.as_str().unwrap()).unwrap();
    }

    /// Begins to send sound, in real time.
    pub fn play(&self, samples: Vec<i16>) {
        let (socket, start) = (self.speech.try_clone().unwrap(), Instant::now());
        std::thread::spawn(move || {
            for (index, frame) in (0u16..).zip(samples.chunks_exact(PACKET_SAMPLES)) {
                let mut packet = [0; RTP_HEADER + PACKET_SAMPLES];
                let timestamp = u32::from(index) * PACKET_SAMPLES as u32;
                packet[..2].copy_from_slice(&[0x80, PCMA]);
                packet[2..4].copy_from_slice(&index.to_be_bytes());
                packet[4..8].copy_from_slice(&timestamp.to_be_bytes());
                g711::encode(frame, &mut packet[RTP_HEADER..]);
                let due = start + PACKET_TIME * index.into();
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                _ = socket.send(&packet); // fails once the call has ended
            }
        });
    }

    /// All the sound that came since the last take.
    pub fn take(&self) -> Vec<i16> {
        self.heard.try_iter().flatten().collect()
    }

    /// Listens until all that was heard is `enough`.
    #[track_caller]
    pub fn hear(&self, what: &str, enough: impl Fn(&[i16]) -> bool) {
        let mut heard = Vec::new();
        until(what, || {
            heard.extend(self.take());
            enough(&heard).then_some(())
        });
    }
}

fn listen(socket: &UdpSocket, heard: &mpsc::Sender<Vec<i16>>) {
    let mut packet = [0; 1500];
    while let Ok(length) = socket.recv(&mut packet) {
        let mut samples = vec![0; length - RTP_HEADER];
        g711::decode(&packet[RTP_HEADER..length], &mut samples);
        if heard.send(samples).is_err() {
            return;
        }
    }
}
