//! Logs in to a Brew server, and again whenever the connection is lost.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use http_body_util::{BodyExt, Empty, Limited};
use hyper::body::Bytes;
use hyper::header::{self, HeaderValue};
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::{WebSocketStream, client_async_with_config};

use super::{Event, LOGIN_TIME, SUBPROTOCOL, serve, socket_config};
use crate::config::brew::{Brew, Url};
use crate::config::values::Login;
use crate::io::listener::Stream;
use crate::io::listener::connector;
use crate::sip::digest::Fields;

/// The wait before the next try doubles from the first to the last.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(15);
const MAX_BODY_OCTETS: usize = 64 * 1024;
const USER_AGENT: &str = concat!("tetra-isdn/", env!("CARGO_PKG_VERSION"));

pub struct Client {
    url: Url,
    login: Option<Login>,
    tls: Option<TlsConnector>,
}

impl Client {
    /// `None` if the gateway is the server.
    pub fn new(settings: &Brew) -> Result<Option<Self>> {
        let Some(url) = settings.url.clone().map(|url| url.0) else { return Ok(None) };
        let tls = url.tls.then(|| connector(settings.tls_ca.as_deref())).transpose()?;
        Ok(Some(Self { url, login: settings.login.clone(), tls }))
    }

    pub async fn run(self, events: mpsc::Sender<Event>) {
        let mut pause = FIRST_RETRY;
        loop {
            match timeout(LOGIN_TIME, self.log_in()).await.context("it does not answer").flatten() {
                Ok(socket) => {
                    let since = Instant::now();
                    _ = serve(self.url.to_string(), socket, events.clone()).await.await;
                    if since.elapsed() > LAST_RETRY {
                        pause = FIRST_RETRY;
                    }
                }
                Err(error) => {
                    let problem =
                        format!("cannot log in to the Brew server {}: {error:#}", self.url);
                    _ = events.send(Event::LoginFailed(problem)).await;
                }
            }
            sleep(pause).await;
            pause = LAST_RETRY.min(2 * pause);
        }
    }

    async fn log_in(&self) -> Result<WebSocketStream<Stream>> {
        let mut response = self.get(None).await?;
        if response.status() == StatusCode::UNAUTHORIZED {
            response = self.get(Some(self.answer(&response)?)).await?;
        }
        match response.status() {
            StatusCode::OK => {}
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                bail!("it refuses the user name or the password")
            }
            status => match response.headers().get(header::LOCATION) {
                Some(location) => bail!("it has moved to {location:?}: change `url`"),
                None => bail!("it answers {status}"),
            },
        }
        let path = str::from_utf8(response.body()).unwrap_or_default().trim();
        ensure!(path.starts_with('/'), "its answer is not Brew's: check the path in `url`");

        let mut request = Url { path: path.to_owned(), ..self.url.clone() }
            .to_string()
            .into_client_request()
            .context("it gives a path that cannot be used")?;
        let headers = request.headers_mut();
        headers.insert(header::USER_AGENT, HeaderValue::from_static(USER_AGENT));
        headers.insert(header::SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(SUBPROTOCOL));
        let upgrade =
            client_async_with_config(request, self.connect().await?, Some(socket_config()));
        Ok(upgrade.await.context("it opens no WebSocket")?.0)
    }

    fn answer(&self, response: &Response<Bytes>) -> Result<String> {
        let login =
            self.login.as_ref().context("it asks for a password, and there is no [core.login]")?;
        let challenges = response.headers().get_all(header::WWW_AUTHENTICATE);
        let challenge = challenges.iter().find_map(|value| Fields::parse(value.to_str().ok()?));
        let answer = |it: Fields| it.answer(login, "GET", &self.url.path);
        challenge.and_then(answer).context("it offers no digest login with MD5 or SHA-2")
    }

    /// Each request has a connection of its own, as servers expect.
    async fn get(&self, authorization: Option<String>) -> Result<Response<Bytes>> {
        let mut request = Request::get(&self.url.path)
            .header(header::HOST, &self.url.authority)
            .header(header::USER_AGENT, USER_AGENT)
            .header(header::CONNECTION, "close");
        if let Some(authorization) = authorization {
            request = request.header(header::AUTHORIZATION, authorization);
        }
        let mut builder = hyper::client::conn::http1::Builder::new();
        let handshake =
            builder.title_case_headers(true).handshake(TokioIo::new(self.connect().await?));
        let (mut sender, connection) = handshake.await?;
        let exchange = async move {
            let response = sender.send_request(request.body(Empty::<Bytes>::new())?).await?;
            let (head, body) = response.into_parts();
            let body = Limited::new(body, MAX_BODY_OCTETS).collect().await;
            Ok(Response::from_parts(head, body.map_err(anyhow::Error::from_boxed)?.to_bytes()))
        };
        // A fault of the connection shows in the exchange too.
        tokio::join!(exchange, connection).0
    }

    async fn connect(&self) -> Result<Stream> {
        let stream = TcpStream::connect((self.url.host.as_str(), self.url.port)).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else { return Ok(Box::new(stream)) };
        let name = ServerName::try_from(self.url.host.clone())?;
        Ok(Box::new(tls.connect(name, stream).await.context("TLS has failed")?))
    }
}
