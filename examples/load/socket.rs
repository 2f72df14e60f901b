//! A core on the ISDNCC socket that answers every call and grants every request.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tetra::isdncc::{
    CallId, CallStatus, CompleteRequest, Indication, Mode, Primitive, Request, SetupResponse,
    TxCondition, TxGrant, TxResponse, TxStatus,
};

use crate::speech::Talkers;

pub struct SocketCore {
    socket: BufReader<TcpStream>,
    partial: String,
    has_simplex_calls: bool,
}

impl SocketCore {
    pub fn connect(address: SocketAddr, has_simplex_calls: bool) -> Result<Self> {
        let attempt = |_| {
            TcpStream::connect(address)
                .inspect_err(|_| std::thread::sleep(Duration::from_millis(100)))
                .ok()
        };
        let socket = (0..50).find_map(attempt).context("the gateway does not listen")?;
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        Ok(Self { socket: BufReader::new(socket), partial: String::new(), has_simplex_calls })
    }

    pub fn tick(&mut self, talkers: &mut Talkers) -> Result<()> {
        loop {
            match self.socket.read_line(&mut self.partial) {
                Ok(0) => bail!("the gateway has closed the socket"),
                Ok(_) => {
                    let primitive = serde_json::from_str(&std::mem::take(&mut self.partial))?;
                    self.answer(primitive, talkers)?;
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn answer(
        &mut self,
        Primitive { call, body, .. }: Primitive<Indication>,
        talkers: &mut Talkers,
    ) -> Result<()> {
        match body {
            Indication::Setup(setup) => {
                let serial = talkers.add(&call.to_string(), setup.rtp);
                let is_simplex = self.has_simplex_calls && serial.is_multiple_of(3);
                let mode = if is_simplex { Mode::Simplex } else { Mode::Duplex };
                self.send(
                    &call,
                    SetupResponse::new(CallStatus::Progressing, mode, talkers.address()),
                )?;
                self.send(&call, CompleteRequest::new(mode).tx_grant(TxGrant::NotGranted))?;
            }
            Indication::Tx(tx) if tx.condition == TxCondition::Request => {
                self.send(&call, TxResponse::new(TxStatus::Granted, true))?;
            }
            Indication::Release(_) => talkers.remove(&call.to_string()),
            _ => {}
        }
        Ok(())
    }

    fn send(&mut self, call: &CallId, request: impl Into<Request>) -> Result<()> {
        let line = serde_json::to_string(&Primitive::<Request>::new(call.clone(), request))? + "\n";
        self.socket.get_mut().write_all(line.as_bytes()).context("the gateway does not read")
    }
}
