//! Any noise on the port, and any order of events.

use std::collections::BTreeMap;

use proptest::prelude::*;

use self::Effect::{Keys, Neither, Unkeys};
use super::*;
use crate::swmi::pei::at::{Line, Parser};

/// What a line says of the transmitter, in the call with this instance.
#[derive(Clone, Copy)]
enum Effect {
    Keys(u16),
    Unkeys(u16),
    Neither,
}

const LINES: [(&str, Effect); 12] = [
    (GROUP_CALL, Neither),
    (OWN_CALL, Neither),
    ("+CTCC: 1,1,1", Neither),
    ("+CTCC: 2,0,1", Neither),
    ("+CTXG: 1,0,0", Keys(1)),
    ("+CTXG: 2,0,0", Keys(2)),
    ("+CTXG: 1,2,0", Unkeys(1)),
    ("+CDTXC: 1,0", Unkeys(1)),
    ("+CTCR: 1,1", Unkeys(1)),
    ("+CTXN: 1,1,0", Unkeys(1)),
    ("OK", Neither),
    ("ERROR", Neither),
];

impl Bench {
    fn call(&self) -> String {
        self.adapter.leg.as_ref().map_or("g0".to_owned(), |leg| leg.id.to_string())
    }

    fn some_move(&mut self, serial: usize, choice: usize) {
        let call = self.call();
        match choice {
            0 => self.phone_calls(&format!("g{serial}"), "9011638300000001"),
            1 => self.phone_calls(&format!("g{serial}"), "1105"),
            2 if call.starts_with('p') => self.phone_answers(&call),
            3 => self.tx(&call, "request"),
            4 => self.tx(&call, "ceased"),
            5 => self.phone_hangs_up(&call),
            6 => self.answer = Some("ERROR"),
            7 => self.answer = Some("OK"),
            8 => self.answer = None,
            _ => self.wait(400),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn lines_are_found_after_any_noise_and_however_they_are_cut(
        noise in prop::collection::vec(any::<u8>(), 0..600),
        fields in "[0-9,\"+ ]{0,80}",
        cut in 1..40usize,
    ) {
        let octets = [&noise, format!("\r+CTICN: 1,0,0,{fields}\r\nOK\r\n").as_bytes()].concat();
        let mut parser = Parser::default();
        let lines: Vec<_> = octets.chunks(cut).flat_map(|part| parser.push(part)).collect();
        prop_assert_eq!(lines.last(), Some(&Line::Ok));
        prop_assert_eq!(lines, Parser::default().push(&octets));
    }

    #[test]
    fn whatever_happened_every_turn_is_ended_and_a_new_call_is_dialled(
        moves in prop::collection::vec(0..LINES.len() + 10, 0..40),
    ) {
        let mut bench = Bench::with("phone = '1'");
        // For each instance in which the radio transmits, the commands that it had had by then.
        let mut keyed = BTreeMap::new();
        for (serial, &choice) in moves.iter().enumerate() {
            let Some(&(line, effect)) = LINES.get(choice) else {
                bench.some_move(serial, choice - LINES.len());
                continue;
            };
            match effect {
                Keys(instance) => _ = keyed.entry(instance).or_insert(bench.commands.len()),
                Unkeys(instance) => _ = keyed.remove(&instance),
                Neither => {}
            }
            bench.radio(line);
        }
        bench.answer = Some("OK");
        bench.radio("OK");
        bench.phone_hangs_up(&bench.call());
        bench.wait(1500);
        for (instance, since) in keyed {
            let ends = |command: &String| *command == format!("AT+CUTXC={instance}") || command == "ATH";
            prop_assert!(bench.commands[since..].iter().any(ends), "{:?}", bench.commands);
        }
        bench.phone_calls("g99", "4711");
        bench.wait(2100);
        prop_assert!(bench.commands.iter().any(|command| command == "ATD4711"));
    }
}
