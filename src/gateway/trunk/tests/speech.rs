//! Speech, keys and tones.

use dsp::dtmf::{Digit, Generator};
use dsp::g711;

use super::*;
use crate::media::rtp;

const PACKET: usize = 160;
const COMFORT_NOISE: u8 = 13;
const EVENTS: u8 = 101;

/// The first 1.5 s of a sentence.
fn words() -> Vec<i16> {
    let alaw = &include_bytes!("../../../../samples/reply.wav")[64..][..12_000];
    let mut samples = vec![0; alaw.len()];
    g711::decode(alaw, &mut samples);
    samples
}

fn loud_ms(samples: &[i16]) -> usize {
    let is_loud = |frame: &&[i16]| frame.iter().any(|sample| sample.unsigned_abs() > 1000);
    10 * samples.chunks(80).filter(is_loud).count()
}

impl Rig {
    /// The timestamp that a far end's clock shows now.
    fn timestamp(&self) -> u32 {
        ((self.now - self.started).as_millis() * 8) as u32
    }

    fn packet(
        &mut self,
        from: SocketAddr,
        call: &Dialog,
        kind: u8,
        timestamp: u32,
        payload: &[u8],
    ) {
        self.rtp_sequence += 1;
        let (sequence, timestamp) = (self.rtp_sequence.to_be_bytes(), timestamp.to_be_bytes());
        let packet = [&[0x80, kind], &sequence[..], &timestamp, &[0, 0, 0, 7], payload].concat();
        self.gateway.media().receive_rtp(call.rtp.unwrap(), from, &packet);
    }

    /// Nothing is sent before or after.
    fn play_from(&mut self, from: SocketAddr, call: &Dialog, samples: &[i16]) {
        for frame in samples.chunks_exact(PACKET) {
            let mut alaw = [0; PACKET];
            g711::encode(frame, &mut alaw);
            self.packet(from, call, rtp::PCMA, self.timestamp(), &alaw);
            self.wait(20);
        }
    }

    fn play(&mut self, call: &Dialog, samples: &[i16]) {
        self.play_from(call.media(), call, samples);
    }

    /// One press as a telephone event.
    pub(super) fn key(&mut self, call: &mut Dialog, key: char) {
        let (code, start) = ("0123456789*#".find(key).unwrap() as u8, self.timestamp());
        for (flags, length) in [(10, 1), (10, 2), (0x8A, 3), (0x8A, 3), (0x8A, 3)] {
            self.packet(call.media(), call, EVENTS, start, &[code, flags, length, 0]);
            self.wait(20);
        }
        self.wait(100);
    }

    /// Takes all the speech that has been sent to this address.
    fn heard_at(&mut self, at: SocketAddr) -> Vec<i16> {
        let packets = self.packets.extract_if(.., |it| it.0 == at && it.1[1] & 0x7F == rtp::PCMA);
        let alaw: Vec<u8> = packets.flat_map(|it| it.1.into_iter().skip(rtp::HEADER)).collect();
        let mut samples = vec![0; alaw.len()];
        g711::decode(&alaw, &mut samples);
        samples
    }

    fn on_air_ms(&mut self) -> usize {
        loud_ms(&self.heard_at(address(CORE_RTP)))
    }

    fn grant(&mut self, name: &str) {
        self.want("tx_indication", json!({ "condition": "request" }));
        self.core("tx_response", name, json!({ "tx_status": "granted", "tx_permission": true }));
    }
}

#[test]
fn a_press_counts_once_in_whichever_ways_it_comes() {
    let mut tones = Generator::with_timing(100, 60);
    let mut rig = Rig::new("", &[CARRIER]);
    let (mut call, _) = rig.active("duplex");
    // Each bit is a way: as an event, by INFO, and as sound.
    for ways in 1..8 {
        for _ in 0..2 {
            if ways & 2 != 0 {
                rig.request(&mut call, "INFO", "", "Signal=5\r\nDuration=100\r\n");
            }
            if ways & 1 != 0 {
                rig.key(&mut call, '5');
            }
            let mut sound = [0; 8 * PACKET];
            if ways & 4 != 0 {
                tones.push(Digit::from_char('5').unwrap()).unwrap();
                tones.fill(&mut sound);
            }
            rig.play(&call, &sound);
        }
        rig.wait(1000);
        let digits =
            rig.primitives.drain(..).filter_map(|it| Some(it["digits"].as_str()?.to_owned()));
        assert_eq!(digits.collect::<String>(), "55", "ways {ways:03b}");
    }
}

#[test]
fn two_stage_dialling_asks_for_the_pin() {
    let mut rig = Rig::new("access.pin = '2468'", &[CARRIER]);
    let mut call = Dialog::from_caller("30555000");
    rig.invite(&mut call, "");
    rig.acknowledge(&mut call);
    rig.wait(1000);
    assert!(
        loud_ms(&rig.heard_at(call.media())) > 200,
        "the prompt, to a caller who sends nothing"
    );
    for (keys, is_offered) in [("1357#", false), ("2468#4711#", true)] {
        keys.chars().for_each(|key| rig.key(&mut call, key));
        assert_eq!(rig.has("setup_indication"), is_offered);
    }
    rig.want("setup_indication", json!({ "called_identity": "4711" }));
}

#[test]
fn no_word_is_lost_and_a_caller_whose_packets_stop_loses_the_floor() {
    for comfort_noise in [false, true] {
        let mut rig = Rig::new("floor.vad_release_ms = 1000", &[CARRIER]);
        let (call, name) = rig.active("simplex");
        rig.wait(1000);
        rig.play(&call, &words());
        rig.grant(&name);
        for _ in 0..20 {
            if comfort_noise {
                rig.packet(call.media(), &call, COMFORT_NOISE, rig.timestamp(), &[40]);
            }
            rig.wait(200);
        }
        rig.want("tx_indication", json!({ "condition": "ceased" }));
        assert!(rig.on_air_ms() >= loud_ms(&words()) * 9 / 10);
    }
}

#[test]
fn the_last_words_go_on_air_after_a_bye_and_nothing_goes_to_the_old_port() {
    let mut rig = Rig::new("", &[CARRIER]);
    let (mut call, name) = rig.active("simplex");
    rig.wait(1000);
    rig.play(&call, &words());
    rig.wait(100);
    rig.grant(&name);
    rig.request(&mut call, "BYE", "", "");
    rig.heard_at(call.media());
    assert!(!rig.has("release_indication"));
    rig.wait(3000);
    assert!(rig.on_air_ms() >= loud_ms(&words()) * 9 / 10);
    assert_eq!(rig.heard_at(call.media()), [0; 0]);
    let rtp = rig.records[0].phone_rtp.unwrap();
    assert_eq!((rtp.packets_received, rtp.packets_lost), (75, 0));
    rig.assert_idle();
}

#[test]
fn a_full_trunk_takes_a_new_call_while_the_last_words_of_an_old_one_go_on_air() {
    let mut rig = Rig::new("", &[&format!("{CARRIER}\nchannels = 1")]);
    let (mut call, name) = rig.active("simplex");
    rig.wait(1000);
    rig.play(&call, &words());
    rig.wait(100);
    rig.grant(&name);
    rig.request(&mut call, "BYE", "", "");
    rig.invite(&mut Dialog::from_caller(DDI), "");
    assert!(rig.has("setup_indication") && !rig.has("release_indication"));
    rig.wait(3000);
    assert!(rig.on_air_ms() >= loud_ms(&words()) * 9 / 10);
    // The end of the old call has not freed the new one's channel.
    rig.invite(&mut Dialog::from_caller(DDI), "");
    rig.message("503");
}

#[test]
fn speech_may_come_from_one_other_port_of_the_agreed_host() {
    for (keys, heard) in [("", [false, true, false]), ("rtp_any_port = false", [false; 3])] {
        let mut rig = Rig::new("", &[&format!("{CARRIER}\n{keys}")]);
        let (call, _) = rig.active("duplex");
        let passes = ["127.0.0.8:7000", "127.0.0.9:7100", "127.0.0.9:7200"].map(|from| {
            rig.play_from(address(from), &call, &words());
            rig.wait(500);
            rig.on_air_ms() > 0
        });
        assert_eq!(passes, heard);
    }
}

#[test]
fn a_softphone_on_this_host_may_name_its_outside_address_and_send_from_loopback() {
    for (from, is_heard) in
        [("127.0.0.1:7000", true), ("192.0.2.5:7000", true), ("192.0.2.6:7000", false)]
    {
        let mut rig = Rig::new("", &[CARRIER]);
        let mut call = Dialog::from_caller(DDI);
        let sdp = call.sdp("").replace("127.0.0.9", "192.0.2.5");
        rig.request(&mut call, "INVITE", "", &sdp);
        rig.answer(&mut call, "duplex");
        rig.play_from(address(from), &call, &words());
        assert_eq!(rig.on_air_ms() > 0, is_heard, "{from}");
    }
}

/// The caller's clock is off by 0.5 %, a hundred times what a crystal is.
#[test]
fn a_caller_who_drifts_is_heard_whole_and_with_no_growing_delay() {
    for pause_ms in [15, 25] {
        let mut rig = Rig::new("", &[CARRIER]);
        let (call, _) = rig.active("duplex");
        let speech = words().repeat(40);
        for (index, frame) in (0..).zip(speech.chunks(PACKET)) {
            let mut alaw = [0; PACKET];
            g711::encode(frame, &mut alaw);
            rig.packet(call.media(), &call, rtp::PCMA, index * PACKET as u32, &alaw);
            rig.wait(if index % 50 == 49 { pause_ms } else { 20 });
        }
        rig.wait(150);
        assert!(rig.on_air_ms() >= loud_ms(&speech) * 95 / 100);
        rig.wait(1000);
        assert_eq!(rig.on_air_ms(), 0, "300 ms of drift have not piled up");
    }
}

#[test]
fn early_media_passes_both_ways() {
    for (keys, header) in [("early_media = true", ""), ("", "P-Early-Media: supported\r\n")] {
        let mut rig = Rig::new("", &[&format!("{CARRIER}\n{keys}")]);
        let mut call = Dialog::from_caller(DDI);
        rig.invite(&mut call, header);
        rig.ring("duplex", json!({}));
        assert!(rig.message("180").body.contains("m=audio"));
        rig.wait(1000);
        assert!(loud_ms(&rig.heard_at(call.media())) > 900, "the ringing tone");
    }
    let mut rig = Rig::new("", &[CARRIER]);
    rig.dial(OUTSIDE, json!({}));
    let call = rig.ringing();
    rig.respond(&call, 183, &[]);
    rig.play(&call.0, &words());
    rig.wait(200);
    assert!(rig.on_air_ms() >= loud_ms(&words()) * 9 / 10, "the announcement");
}

#[test]
fn a_radios_digits_go_as_telephone_events() {
    let mut rig = Rig::new("", &[CARRIER]);
    let (call, name) = rig.active("duplex");
    rig.core("dtmf_request", &name, json!({ "digits": "4#" }));
    rig.wait(1000);
    let is_first = |it: &&(_, Vec<u8>)| it.0 == call.media() && it.1[1] == 0x80 | EVENTS;
    let codes: Vec<u8> = rig.packets.iter().filter(is_first).map(|it| it.1[rtp::HEADER]).collect();
    assert_eq!(codes, [4, 11]);
}
