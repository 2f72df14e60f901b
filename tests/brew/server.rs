//! A Brew server whose radios answer at once, and send back all speech.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use tokio_tungstenite::tungstenite::handshake::server::{Request, Response};
use tokio_tungstenite::tungstenite::{Message, accept_hdr};

/// Serves one client, which needs no password. Gives the port.
pub fn start() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        let login = listener.accept().unwrap().0;
        BufReader::new(&login).lines().find(|line| line.as_ref().unwrap().is_empty());
        // In chunks, as a proxy may send it.
        let response = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n/s\r\n0\r\n\r\n";
        (&login).write_all(response.as_bytes()).unwrap();

        #[allow(clippy::result_large_err, reason = "the library gives the type")]
        let agree = |_: &Request, mut response: Response| {
            response.headers_mut().insert("Sec-WebSocket-Protocol", "brew".parse().unwrap());
            Ok(response)
        };
        let stream = listener.accept().unwrap().0;
        stream.set_nodelay(true).unwrap();
        let mut socket = accept_hdr(stream, agree).unwrap();
        while let Ok(message) = socket.read() {
            let answer = match &message.into_data()[..] {
                // SETUP_REQUEST and CONNECT_REQUEST have the same fields.
                [0xF1, 4, rest @ ..] => [&[0xF1, 8], rest].concat(),
                speech @ [0xF2, 0, ..] => speech.to_vec(),
                _ => continue,
            };
            _ = socket.send(Message::binary(answer));
        }
    });
    port
}
