//! The threads that run the speech codec. It costs far more than the rest of a call, so it runs
//! neither on a line's real-time thread nor with any signalling.
//!
//! They are real-time threads too, so that a busy host makes no gaps in speech. They rank below the
//! lines, and leave one processor to signalling.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::num::NonZero;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use codec::{Codec, Decoder, Encoder};
use dsp::tone::Tone;
use rtrb::{Consumer, Producer, PushError, RingBuffer};
use tetra::isdncc::CallId;

use super::audio::{Audio, Frame, STEP};
use super::wire::Speech;
use super::{Order, Ports};
use crate::io::udp;
use crate::media::{LiveSwitch, Socket, make_real_time};

const MAX_THREADS: usize = 8;
/// The lines have 40.
const PRIORITY: u8 = 30;
/// Orders that may wait for one thread. Speech may take half of the places.
const QUEUE: usize = 4096;
/// How often a thread without calls checks whether it should end.
const IDLE_WAIT: Duration = Duration::from_secs(1);
/// After a longer stall, the time lost is not made up. A station could not buffer more.
const MAX_ARREARS: Duration = Duration::from_millis(600);

/// Where encoded speech goes.
pub type Encoded = tokio::sync::mpsc::Sender<(CallId, Speech)>;

/// Both ways of the codec, for one call.
struct Coder(Encoder, Decoder);

impl Coder {
    fn new(codec: &Codec) -> Result<Self, codec::Error> {
        Ok(Self(codec.encoder()?, codec.decoder()?))
    }

    fn encode(&mut self, frame: &Frame) -> Speech {
        Speech::pack(std::array::from_fn(|half| self.0.encode(&frame.as_chunks().0[half])))
    }

    fn decode(&mut self, speech: &Speech) -> Frame {
        let halves = speech.unpack().map(|coded| self.1.decode(&coded));
        halves.as_flattened().try_into().expect("two of the codec's frames are one of Brew's")
    }
}

struct Call {
    socket: Socket,
    audio: Audio,
    coder: Coder,
}

enum Job {
    Open(Box<Call>),
    Order(Order),
}

/// The way to one thread. It is a ring, since a real-time thread that spun on a channel could keep
/// the sender from running.
struct Queue {
    jobs: Mutex<Producer<(CallId, Job)>>,
    thread: Thread,
}

/// A handle on the threads. They end after its last clone.
#[derive(Clone)]
pub struct Transcoder {
    codec: Codec,
    queues: Arc<[Queue]>,
    hasher: RandomState,
}

impl Transcoder {
    pub fn start(codec: Codec, waiting_tone: Option<Tone>, encoded: Encoded) -> Result<Self> {
        let processors = thread::available_parallelism().map_or(1, NonZero::get);
        let start = |_| {
            let (producer, jobs) = RingBuffer::new(QUEUE);
            let worker = Worker { calls: HashMap::new(), waiting_tone, encoded: encoded.clone() };
            let builder = thread::Builder::new().name("brew codec".to_owned());
            let handle =
                builder.spawn(|| worker.run(jobs)).context("cannot start a codec thread")?;
            // If the system refuses, the log has a warning about the lines' threads.
            make_real_time(&handle, PRIORITY);
            Ok(Queue { jobs: Mutex::new(producer), thread: handle.thread().clone() })
        };
        let queues =
            (0..(processors - 1).clamp(1, MAX_THREADS)).map(start).collect::<Result<_>>()?;
        Ok(Self { codec, queues, hasher: RandomState::new() })
    }

    pub fn order(&self, call: CallId, order: Order) {
        self.push(call, Job::Order(order));
    }

    /// Speech is dropped if its thread is far behind. Other jobs wait, and none is lost.
    fn push(&self, call: CallId, job: Job) {
        let queue = &self.queues[self.hasher.hash_one(&call) as usize % self.queues.len()];
        let mut jobs = queue.jobs.lock().unwrap_or_else(PoisonError::into_inner);
        if matches!(job, Job::Order(Order::Play(_))) && jobs.slots() < QUEUE / 2 {
            return tracing::warn!("a radio's speech is lost, since the codec cannot keep up");
        }
        let mut job = (call, job);
        while let Err(PushError::Full(refused)) = jobs.push(job)
            && !jobs.is_abandoned()
        {
            job = refused;
            thread::sleep(Duration::from_millis(1));
        }
        queue.thread.unpark();
    }

    fn try_open(&self, id: &CallId) -> Result<SocketAddr> {
        let (address, socket) = LiveSwitch::bind()?;
        let call = Call { socket, audio: Audio::new(), coder: Coder::new(&self.codec)? };
        self.push(id.clone(), Job::Open(Box::new(call)));
        Ok(address)
    }
}

impl Ports for Transcoder {
    fn open(&mut self, call: &CallId) -> Option<SocketAddr> {
        self.try_open(call)
            .inspect_err(|error| tracing::error!("no speech for a call: {error}"))
            .ok()
    }
}

struct Worker {
    calls: HashMap<CallId, Box<Call>>,
    waiting_tone: Option<Tone>,
    encoded: Encoded,
}

impl Worker {
    fn run(mut self, mut jobs: Consumer<(CallId, Job)>) {
        let mut due = Instant::now();
        while !jobs.is_abandoned() {
            while let Ok((id, job)) = jobs.pop() {
                match job {
                    Job::Open(call) => _ = self.calls.insert(id, call),
                    Job::Order(order) => self.obey(&id, order),
                }
            }
            let now = Instant::now();
            if self.calls.is_empty() {
                thread::park_timeout(IDLE_WAIT);
                due = Instant::now();
            } else if now < due {
                thread::park_timeout(due - now);
            } else if now > due + MAX_ARREARS {
                tracing::warn!("a telephone's speech is late, since the codec cannot keep up");
                due = now;
            } else {
                due += STEP;
                self.step();
            }
        }
    }

    fn obey(&mut self, id: &CallId, order: Order) {
        let Some(call) = self.calls.get_mut(id) else { return };
        match order {
            Order::Connect(gateway) => call.audio.connect(gateway),
            Order::Send(on) => call.audio.set_sending(on),
            Order::WaitingTone(on) => call.audio.set_waiting_tone(self.waiting_tone.filter(|_| on)),
            Order::Play(speech) => {
                let frame = call.coder.decode(&speech);
                // A packet that cannot be sent now is of no use later.
                let transmit = |to, packet: &[u8]| _ = call.socket.send_to(packet, to);
                call.audio.play(Instant::now(), &frame, transmit);
            }
            Order::Close => _ = self.calls.remove(id),
        }
    }

    fn step(&mut self) {
        let mut datagram = [0; 2048];
        for (id, call) in &mut self.calls {
            for _ in 0..udp::BATCH {
                let Ok((length, from)) = call.socket.recv_from(&mut datagram) else { break };
                call.audio.receive(from, &datagram[..length]);
            }
            if let Some(frame) = call.audio.step() {
                // Never waits, since the core's thread may be waiting for this one.
                if self.encoded.try_send((id.clone(), call.coder.encode(&frame))).is_err() {
                    tracing::warn!("a telephone's speech is lost, since the core cannot keep up");
                }
            }
        }
    }
}
