//! Lines on real sockets, in virtual time.

mod cesopsn;
mod e1d;

use std::path::Path;
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};

use super::*;
use crate::config::{Config, Document};
use crate::ports::line::{Blocks, Line as _};

fn load(line: &str) -> Result<config::Line, String> {
    let document = Document::new(Path::new("test.toml"), format!("[[line]]\n{line}").as_bytes());
    let config = document.and_then(|document| Config::read(&document));
    config.map(|config| config.lines[0].isdn().unwrap().clone()).map_err(|error| error.to_string())
}

/// Notes what a line hands over. Each channel sends its own number.
#[derive(Default)]
struct Notes {
    blocks: Vec<Option<Blocks>>,
    spoken: usize,
    frames: Vec<Vec<u8>>,
    alarms: Vec<Option<Alarm>>,
}

impl Host for Notes {
    fn receive_blocks(&mut self, blocks: Option<&Blocks>) {
        self.blocks.push(blocks.copied());
    }

    fn fill_blocks(&mut self, blocks: &mut Blocks) {
        blocks.iter_mut().zip(0..).for_each(|(block, channel)| block.fill(channel));
        self.spoken += 1;
    }

    fn frame(&mut self, frame: &[u8]) {
        self.frames.push(frame.to_vec());
    }

    fn alarm(&mut self, alarm: Option<Alarm>) {
        self.alarms.push(alarm);
    }
}

struct Driven {
    line: Line,
    poll: Poll,
    notes: Notes,
    now: Instant,
}

impl Driven {
    fn open(config: &config::Line) -> Self {
        let poll = Poll::new().unwrap();
        let line = Line::open(config, poll.registry(), Token(0)).unwrap();
        Self { line, poll, notes: Notes::default(), now: Instant::now() }
    }

    /// Waits up to `wait` for something to read.
    fn read(&mut self, wait: Duration) {
        self.poll.poll(&mut Events::with_capacity(4), Some(wait)).unwrap();
        self.line.read(self.now, self.poll.registry(), &mut [0; 8192], &mut self.notes);
    }

    fn pass(&mut self, ms: u64) {
        for _ in 0..ms {
            self.line.tick(self.now, &mut self.notes);
            self.now += Duration::from_millis(1);
        }
    }
}

#[test]
fn a_wrong_line_is_refused_with_its_cause() {
    let good = "name='a'\naccess='pri'\ntransport='cesopsn'\nbind='127.0.0.1:5000'\npeer='127.0.0.1:5002'\n";
    let card = "name='a'\naccess='bri-ptmp'\ntransport='dahdi'\n";
    let rad = format!("{good}rad_bundle=1\n");
    let second = |text: &str| format!("{good}[[line]]\n{text}");
    for (text, cause) in [
        (format!("{good}timeslots='1-10'"), "needs 16"),
        (format!("{good}timeslots='0-16'"), "from 1 to 31"),
        (format!("{good}timeslots='1-4,16'\nchannels='3-5'"), "5 is not a B channel"),
        (format!("{good}packet_ms=0"), "from 0.5 to 20"),
        (format!("{good}packet_ms=0.6"), "steps of 0.125"),
        (format!("{good}packet_ms=nan"), "steps of 0.125"),
        (format!("{good}rad_bundle=16384"), "from 1 to 8063"),
        (format!("{card}clock='line'"), "belongs to transport = \"cesopsn\""),
        (format!("{card}signalling='qsig'"), "point-to-point"),
        (format!("{card}[[line]]\n{}", card.replace("'a'", "'b'")), "already uses this span"),
        (format!("{rad}[[line]]\n{}", rad.replace("'a'", "'b'")), "already uses this bundle"),
        (format!("{rad}[[line]]\n{}", good.replace("'a'", "'b'")), "already uses this port"),
        (format!("{good}e1d_line=1"), "belongs to transport = \"osmo-e1d\""),
        (format!("{good}d_bind='127.0.0.1:5001'"), "`d_peer` is missing"),
        (format!("{good}[line.timers]\nt303=4"), "did you mean `t303_ms`"),
        (format!("{good}[line.timers]\nt303_ms=4"), "line 8, column 9: `t303_ms` is from 100"),
        (good.replace("pri", "bri"), "basic rate needs `d_bind`"),
        (good.replace("127.0.0.1:5002", "192.0.2.1:5002"), "loopback"),
        (second(good), "two lines are called"),
        (
            second(&good.replace("'a'", "'b'").replace("127.0.0.1:5000", "0.0.0.0:5000")),
            "already listens",
        ),
    ] {
        let error = load(&text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    let keys =
        "timeslots='1-3, 16,20'\nchannel_order='Round_Robin'\n[line.timers]\nt309_ms=90000\nn200=5";
    let dss1 = load(&format!("{good}{keys}")).unwrap().dss1();
    assert_eq!(dss1.channels.iter().collect::<Vec<_>>(), [1, 2, 3, 20]);
    assert_eq!(
        (dss1.hunt, dss1.timers.t309.as_secs(), dss1.timers.n200),
        (dss1::Hunt::RoundRobin, 90, 5)
    );
}
