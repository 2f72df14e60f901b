//! Our user side against libpri as the exchange, on each kind of access. See `peers/pri_switch.c`.

mod network;

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{LazyLock, mpsc};
use std::time::{Duration, Instant};

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::rose::{Charge, CompletionKind, DiversionReason, Operation, Subscription};
use tetra_isdn_dss1::{
    Access, CallId, CompletionEnd, CompletionEvent, Config, Event, Output, Setup, Side, Signalling,
    Stack,
};

use crate::pair::find;
use crate::script::NONE;

const EVERY_ACCESS: [Access; 3] = [Access::Primary, Access::BasicPointToPoint, Access::BasicBus];
const TIMEOUT: Duration = Duration::from_secs(10);

static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
    let program = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("pri_switch");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/pri_switch.c");
    let built = Command::new("cc").arg("-o").arg(&program).args([source, "-lpri"]).status();
    assert!(built.is_ok_and(|status| status.success()), "cc and libpri-dev are needed");
    program
});

struct Rig {
    stack: Stack,
    socket: UdpSocket,
    peers: Vec<(Child, SocketAddr)>,
    output: mpsc::Receiver<String>,
    lines: Vec<String>,
    events: Vec<Event>,
}

fn now() -> Instant {
    Instant::now()
}

/// A value in one of pri_switch's lines.
fn field(line: &str, key: &str) -> String {
    let value =
        line.split(&format!("\"{key}\":")).nth(1).unwrap_or_else(|| panic!("no {key} in {line}"));
    value.split([',', '}']).next().unwrap().replace('"', "")
}

impl Rig {
    fn new(access: Access) -> Self {
        Self::up(Config::new(access, Side::User), 1)
    }

    /// The link to each of the peers is up.
    fn up(config: Config, peers: usize) -> Self {
        let mut rig = Self::spawn(config, peers);
        rig.start(false);
        find!(rig, (), Event::LinkUp);
        (0..peers).for_each(|_| _ = rig.want("link_up", &[]));
        rig
    }

    /// Starts libpri alone, once for each peer. Each line of its output gains the number of its `peer`.
    fn spawn(config: Config, peers: usize) -> Self {
        let bind = || UdpSocket::bind("127.0.0.1:0").unwrap();
        let (program, socket) = (&*PROGRAM, bind());
        let line = match config.access {
            Access::Primary => "pri",
            Access::BasicPointToPoint => "bri",
            Access::BasicBus => "bri-ptmp",
            _ => panic!("the switch has no such line"),
        };
        let side = if config.side == Side::User { "network" } else { "user" };
        let switch = match (config.signalling, config.logical_channels) {
            (Signalling::Qsig, true) => "qsig-logical",
            (Signalling::Qsig, false) => "qsig",
            _ => "dss1",
        };
        let (sender, output) = mpsc::channel();
        let spawn = |peer| {
            let (ours, theirs) = (socket.local_addr().unwrap(), bind().local_addr().unwrap());
            let mut libpri = Command::new(program)
                .args(["--bind", &theirs.to_string(), "--peer", &ours.to_string()])
                .args(["--line", line, "--side", side, "--switch", switch])
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
            let lines = BufReader::new(libpri.stdout.take().unwrap()).lines().map_while(Result::ok);
            let mut lines =
                lines.map(move |line| line.replace('}', &format!(",\"peer\":{peer}}}")));
            assert!(lines.next().is_some_and(|line| line.contains("ready")));
            let sender = sender.clone();
            std::thread::spawn(move || lines.try_for_each(|line| sender.send(line)));
            (libpri, theirs)
        };
        let peers = (0..peers).map(spawn).collect();
        socket.set_read_timeout(Some(Duration::from_millis(2))).unwrap();
        let stack = Stack::new(config);
        Self { stack, socket, peers, output, lines: Vec::new(), events: Vec::new() }
    }

    /// Replaces our stack by a new one, as a new start of the program does.
    fn start(&mut self, clear_stale_calls: bool) {
        let mut config = self.stack.config().clone();
        config.clear_stale_calls = clear_stale_calls;
        (self.stack, self.events) = (Stack::new(config), Vec::new());
        self.stack.layer1_up(now());
    }

    /// Answers a call that libpri has been told to make.
    fn answer(&mut self) -> CallId {
        let call = find!(self, (), Event::Incoming { call, .. } => call);
        self.stack.connect(now(), call, NONE).unwrap();
        find!(self, (), Event::ConnectAck { .. });
        call
    }

    fn step(&mut self) {
        self.stack.handle_timeout(now());
        while let Some(output) = self.stack.poll_output() {
            match output {
                Output::Event(event) => self.events.push(event),
                Output::Frame(frame) => {
                    for (_, address) in &self.peers {
                        self.socket.send_to(&frame, address).unwrap();
                    }
                }
            }
        }
        let mut frame = [0; 300];
        if let Ok(len) = self.socket.recv(&mut frame) {
            self.stack.handle_frame(now(), &frame[..len]);
        }
        self.lines.extend(self.output.try_iter());
    }

    fn until<T>(&mut self, mut take: impl FnMut(&mut Self) -> Option<T>) -> Option<T> {
        let start = now();
        while start.elapsed() < TIMEOUT {
            self.step();
            if let Some(found) = take(self) {
                return Some(found);
            }
        }
        eprintln!("{:?}\n{:#?}\n{:?}", self.stack.config().access, self.lines, self.events);
        None
    }

    fn find<T>(&mut self, (): (), pick: impl Fn(&Event) -> Option<T>) -> Option<T> {
        self.until(|rig| {
            pick(&rig.events.remove(rig.events.iter().position(|event| pick(event).is_some())?))
        })
    }

    /// Waits for an event of libpri's that holds all of `parts`.
    #[track_caller]
    fn want(&mut self, event: &str, parts: &[&str]) -> String {
        let fits = |line: &String| {
            field(line, "event") == event
                && parts.iter().all(|part| line.replace('"', "").contains(part))
        };
        self.until(|rig| Some(rig.lines.remove(rig.lines.iter().position(fits)?))).expect(event)
    }

    fn tell(&mut self, command: &str) {
        self.tell_peer(0, command);
    }

    fn tell_peer(&mut self, peer: usize, command: &str) {
        writeln!(self.peers[peer].0.stdin.as_mut().unwrap(), "{command}").unwrap();
    }

    /// Our call, and libpri's name for it.
    fn dial(&mut self, setup: Setup) -> (CallId, String) {
        let call = self.stack.setup(now(), setup).unwrap();
        (call, field(&self.want("ring", &["calling:30555100"]), "id"))
    }

    fn released_by_libpri(&mut self, ours: CallId) -> Cause {
        find!(self, (), Event::Disconnected { call, .. } if call == ours);
        self.stack.release(now(), ours, NONE).unwrap();
        find!(self, (), Event::Released { call, cause, .. } if call == ours => cause)
    }

    fn operation<T>(&mut self, pick: impl Fn(Operation) -> Option<T>) -> T {
        self.find((), |event| event.message()?.operations().find_map(&pick)).expect("an operation")
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        for (libpri, _) in &mut self.peers {
            _ = libpri.kill();
            _ = libpri.wait();
        }
    }
}

fn setup() -> Setup {
    Setup::new(Number::new("895550100")).with(CallingNumber(Number::new("30555100")))
}

#[test]
#[ignore = "needs libpri-dev"]
fn libpri_takes_our_call_and_tells_of_diversion_transfer_and_charges() {
    for access in EVERY_ACCESS {
        let mut rig = Rig::new(access);
        let (call, id) = rig.dial(setup().request_uus());
        rig.tell(&format!("proceed {id} channel=2\nredirect {id} 895550222"));
        find!(rig, (), Event::Channel { channel: 2, .. });
        let diverted_to = match access {
            Access::BasicBus => {
                rig.find((), |event| event.message()?.get::<RedirectionNumber>()).unwrap().0
            }
            _ => rig.operation(|it| {
                if let Operation::DivertingLeg1 { diverted_to, .. } = it {
                    diverted_to
                } else {
                    None
                }
            }),
        };
        assert_eq!(diverted_to.digits, "895550222");
        // libpri's STATUS about this has a user's call state, and must not cost the call.
        rig.stack.user_information(now(), call, UserUser::ia5("*759").into()).unwrap();
        rig.stack.notify(now(), call, Notification::USER_RESUMED, NONE).unwrap();
        rig.want("notify", &[]);
        rig.tell(&format!("alert {id}\nanswer {id} connected=895550222"));
        find!(rig, (), Event::Uus { active: false, .. });
        rig.want("connect_ack", &[]);
        rig.tell(&format!("aoc-d {id} 300\nconnected {id} 405550333"));
        let charge = rig.operation(|it| {
            if let Operation::AdviceOfCharge { charge, .. } = it { Some(charge) } else { None }
        });
        assert_eq!(charge, Charge::Units(300));
        match access {
            Access::BasicBus => {
                find!(rig, (), Event::Facility { message, .. } if message.get() == Some(Notification::TRANSFERRED_ACTIVE))
            }
            _ => rig.operation(|it| {
                matches!(it, Operation::EctInform { active: true, number: Some(_) }).then_some(())
            }),
        }
        rig.tell(&format!("hangup {id} 16"));
        assert_eq!(rig.released_by_libpri(call), Cause::NORMAL_CLEARING);
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn we_take_a_diverted_call_from_libpri_and_clear_it() {
    for access in EVERY_ACCESS {
        let mut rig = Rig::new(access);
        rig.tell("call a 30555105 calling=895550100 restricted subaddr=4711 redirecting=405550777 channel=2");
        let (call, setup) =
            find!(rig, (), Event::Incoming { call, channel: 2, message } => (call, message));
        assert!(setup.get::<CallingNumber>().unwrap().0.is_restricted());
        assert_eq!(setup.get::<CalledSubaddress>().unwrap().0.text().unwrap(), "4711");
        let by_rose = setup.operations().find_map(|it| {
            if let Operation::DivertingLeg2 { diverting, .. } = it { diverting } else { None }
        });
        assert_eq!(
            by_rose.or(setup.get::<RedirectingNumber>().map(|it| it.number)).unwrap().digits,
            "405550777"
        );
        rig.stack.alerting(now(), call, NONE).unwrap();
        rig.want("alerting", &[]);
        rig.stack.connect(now(), call, ConnectedNumber(Number::new("30555150")).into()).unwrap();
        rig.want("connected_line", &["number:30555150"]);
        find!(rig, (), Event::ConnectAck { .. });
        rig.stack.status_enquiry(now(), call).unwrap();
        rig.stack.notify(now(), call, Notification::REMOTE_HOLD, NONE).unwrap();
        rig.want("notify", &["value:121"]);
        rig.stack.clear(now(), call, Cause::USER_BUSY, NONE).unwrap();
        rig.want("disconnect", &["cause:17"]);
        find!(rig, (), Event::Released { message: Some(_), .. });
        assert_eq!(rig.stack.counters().bad_messages, 0);
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn libpri_dials_in_overlap_hears_of_our_diversion_and_restarts() {
    for access in [Access::Primary, Access::BasicPointToPoint] {
        let mut rig = Rig::new(access);
        rig.tell("call a 305 overlap");
        let call = find!(rig, (), Event::Incoming { call, .. } => call);
        rig.stack.setup_ack(now(), call, NONE).unwrap();
        rig.want("setup_ack", &[]);
        rig.tell("digits a 5");
        find!(rig, (), Event::Information { message, .. } if message.has::<CalledNumber>());
        let (reason, subscription) = (DiversionReason::UNCONDITIONAL, Subscription::WITH_NUMBER);
        let first = rig.stack.invoke(Operation::DivertingLeg1 {
            reason,
            subscription,
            diverted_to: Some(Number::new("30555177")),
        });
        let third = rig.stack.invoke(Operation::DivertingLeg3 { presentation_allowed: true });
        rig.stack.facility(now(), call, first.into()).unwrap();
        rig.stack.connect(now(), call, third.into()).unwrap();
        rig.want("redirecting", &["to:30555177"]);
        rig.tell("restart 1");
        find!(rig, (), Event::Released { message: None, .. });
        rig.want("restart_ack", &["channel:1"]);
        for channels in [ChannelSet::only(2), access.channels()] {
            rig.stack.restart(now(), channels).unwrap();
            find!(rig, (), Event::Restarted { channels: done } if done == channels);
        }
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn libpri_watches_a_number_for_us() {
    for (access, kind) in EVERY_ACCESS
        .into_iter()
        .flat_map(|it| [(it, CompletionKind::Busy), (it, CompletionKind::NoReply)])
    {
        let mut rig = Rig::new(access);
        let (call, name) = rig.dial(setup());
        let alert =
            if kind == CompletionKind::NoReply { format!("alert {name}") } else { String::new() };
        rig.tell(&format!("proceed {name}\ncc-offer {name}\n{alert}\nhangup {name} 17"));
        let cc = field(&rig.want("cc_offered", &[]), "cc");
        let id =
            find!(rig, (), Event::Completion { id, event: CompletionEvent::Offered { .. } } => id);
        rig.released_by_libpri(call);

        rig.stack.request_completion(now(), id, kind).unwrap();
        rig.want("cc_request", &[&format!("ccnr:{}", u8::from(kind == CompletionKind::NoReply))]);
        rig.tell(&format!("cc-accept {cc}"));
        find!(rig, (), Event::Completion { event: CompletionEvent::Accepted, .. });
        rig.tell(&format!("cc-free {cc}"));
        find!(rig, (), Event::Completion { event: CompletionEvent::Free, .. });
        if kind == CompletionKind::NoReply {
            rig.stack.cancel_completion(now(), id).unwrap();
            rig.want("cc_cancel", &[]);
            continue;
        }
        let (_, name) = rig.dial(setup().completing(id));
        rig.want("cc_call", &[&format!("cc:{cc}")]);
        rig.tell(&format!("alert {name}"));
        find!(
            rig,
            (),
            Event::Completion { event: CompletionEvent::Ended(CompletionEnd::Completed), .. }
        );
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn we_watch_a_number_for_libpri() {
    for (access, option) in [(Access::Primary, ""), (Access::BasicPointToPoint, "ccnr")] {
        let mut rig = Rig::new(access);
        rig.tell("call a 30555105 calling=895550100");
        let call = find!(rig, (), Event::Incoming { call, .. } => call);
        rig.stack.offer_completion(now(), call).unwrap();
        rig.stack.clear(now(), call, Cause::USER_BUSY, NONE).unwrap();
        let cc = field(&rig.want("cc_available", &[]), "cc");
        rig.want("hangup", &[]);

        rig.tell(&format!("cc-request {cc} {option}"));
        let (id, kind, called) = find!(rig, (), Event::Completion { id, event: CompletionEvent::Requested { kind, called, .. } } => (id, kind, called));
        assert_eq!(
            (kind == CompletionKind::Busy, called.number.digits.as_str()),
            (option.is_empty(), "30555105")
        );
        rig.stack.accept_completion(now(), id).unwrap();
        rig.want("cc_response", &["status:0"]);
        rig.stack.completion_free(now(), id).unwrap();
        rig.want("cc_remote_user_free", &[]);
        rig.tell(&format!("call b 30555105 calling=895550100 cc={cc}"));
        let call = find!(rig, (), Event::Completion { event: CompletionEvent::Recalled { call }, .. } => call);
        rig.stack.alerting(now(), call, NONE).unwrap();
        rig.want("cc_cancel", &[]);
        assert_eq!(rig.stack.counters().bad_messages, 0);
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn libpri_clears_the_stale_calls_after_a_new_start_and_takes_a_new_one_at_once() {
    for access in EVERY_ACCESS {
        let mut rig = Rig::new(access);
        let (_, mut stale) = rig.dial(setup());
        rig.tell(&format!("answer {stale}"));
        find!(rig, (), Event::Connected { .. });
        for channel in access.channels().iter().skip(1) {
            rig.tell(&format!("call c{channel} 30555105 channel={channel}"));
            rig.answer();
            stale += &format!(" c{channel}");
        }

        rig.start(true);
        find!(rig, (), Event::LinkUp);
        let link_up = now();
        let (call, name) = rig.dial(setup());
        for id in stale.split(' ') {
            let fits = |line: &String| line.contains("hangup") && field(line, "id") == id;
            rig.until(|rig| rig.lines.iter().position(fits)).expect(id);
        }
        assert!(link_up.elapsed() < TIMEOUT);
        rig.tell(&format!("answer {name}"));
        find!(rig, (), Event::Connected { call: connected, .. } if connected == call);
    }
}

/// libpri's first SABME is lost, so it discards our first RESTART and establishes the link again a second later.
#[test]
#[ignore = "needs libpri-dev"]
fn a_call_that_libpri_makes_while_the_link_comes_up_survives_the_restart() {
    for access in [Access::Primary, Access::BasicPointToPoint] {
        let mut rig = Rig::spawn(Config::new(access, Side::User), 1);
        while rig.socket.recv(&mut [0; 300]).is_err() {}
        rig.start(true);
        find!(rig, (), Event::LinkUp);
        rig.tell("call a 30555105 channel=1");
        let call = rig.answer();
        for channel in access.channels().iter().skip(1) {
            find!(rig, (), Event::Restarted { channels } if channels == ChannelSet::only(channel));
        }
        assert_eq!(rig.stack.counters().link_resets, 1);
        rig.tell("hangup a 17");
        find!(rig, (), Event::Disconnected { call: ended, cause: Cause(17), .. } if ended == call);
    }
}
