//! The HTTP server. It changes nothing in the gateway, and has a thread of its own.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until, timeout};

use super::admission::Admission;
use super::{Overview, history, metrics};
use crate::app::run::Handle;
use crate::config::Config;
use crate::config::values::Secret;
use crate::io::listener::{self, ClientTasks, DescriptorReserve, Tls};

/// A connection carries one request, and has this long for everything.
const CONNECTION_TIME: Duration = Duration::from_secs(10);

/// How much longer it gets for a call's report or the statistics, once it has shown the token.
const HISTORY_TIME: Duration = Duration::from_secs(110);

const MAX_HEAD_OCTETS: usize = 16 * 1024;

/// However many clients ask, the signalling thread is disturbed no more often than this.
const OVERVIEW_INTERVAL: Duration = Duration::from_millis(20);

/// A page may have a policy of its own.
const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
];

/// A port that is bound, and not yet served.
pub struct Server {
    listener: std::net::TcpListener,
    tls: Option<Tls>,
    admission: Admission,
    history: Router,
}

/// The other end of a request's connection.
#[derive(Clone)]
pub(super) struct Client {
    pub address: IpAddr,
    has_more_time: Arc<AtomicBool>,
}

impl Client {
    pub fn allow_more_time(&self) {
        self.has_more_time.store(true, Ordering::Relaxed);
    }
}

impl Server {
    /// Gives `None` if no status page is configured.
    pub fn bind(config: &Config) -> Result<Option<Self>> {
        let settings = &config.status;
        let Some(guard) = settings.guard() else { return Ok(None) };
        let listener = std::net::TcpListener::bind(guard.listen)
            .with_context(|| format!("cannot serve the status on {}", guard.listen))?;
        listener.set_nonblocking(true)?;
        Ok(Some(Self {
            listener,
            tls: Tls::load(&guard)?,
            admission: Admission {
                hosts: settings.hosts.clone(),
                token: guard.token.cloned(),
                realm: "tetra-isdn",
            },
            history: history_routes(config, guard.token),
        }))
    }

    pub fn start(self, gateway: Handle) -> Result<()> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        tracing::info!("the status page is at {scheme}://{}/", self.listener.local_addr()?);
        let thread = listener::background("status")?;
        let _entered = thread.enter();
        let listener = TcpListener::from_std(self.listener)?;
        let (tls, routes) =
            (Arc::new(self.tls), self.history.merge(routes(gateway, self.admission)));
        let reserve = DescriptorReserve::open();
        thread.spawn(async move {
            let mut client_tasks = ClientTasks::default();
            loop {
                let (stream, peer) = reserve.accept(|context| listener.poll_accept(context)).await;
                let serving = serve(stream, peer.ip(), tls.clone(), routes.clone());
                client_tasks.admit(peer.ip(), tokio::spawn(reserve.serve(serving)).abort_handle());
                if reserve.is_empty() {
                    client_tasks.close_one("file descriptors have run out");
                }
                // Admitted clients are served before a burst of new ones can displace them.
                tokio::task::yield_now().await;
            }
        });
        Ok(())
    }
}

async fn serve(stream: TcpStream, address: IpAddr, tls: Arc<Option<Tls>>, routes: Router) {
    let (client, routes) =
        (Client { address, has_more_time: Arc::default() }, TowerToHyperService::new(routes));
    let service = service_fn(|mut request: Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(client.clone());
        routes.call(request)
    });
    let mut served = std::pin::pin!(async {
        let stream = listener::secure(stream, Option::as_ref(&tls)).await?;
        let mut http = http1::Builder::new();
        http.keep_alive(false).half_close(true).max_buf_size(MAX_HEAD_OCTETS);
        http.serve_connection(TokioIo::new(stream), service).await?;
        anyhow::Ok(())
    });
    let mut outcome = timeout(CONNECTION_TIME, &mut served).await;
    if outcome.is_err() && client.has_more_time.load(Ordering::Relaxed) {
        outcome = timeout(HISTORY_TIME, served).await;
    }
    if let Ok(Err(error)) = outcome {
        tracing::debug!("a client of the status page is dropped: {error:#}");
    }
}

pub(super) fn asset<S: Clone + Send + Sync + 'static>(
    kind: &str,
    text: &'static str,
) -> MethodRouter<S> {
    get(([(header::CONTENT_TYPE, format!("text/{kind}; charset=utf-8"))], text))
}

/// Other users of this host can reach its loopback too, so the history always needs a token.
fn history_routes(config: &Config, status_token: Option<&Secret>) -> Router {
    let Some(settings) = &config.history else { return Router::new() };
    let token = settings.token.as_ref().or(status_token).cloned();
    let routes = match token {
        Some(_) => history::routes(settings.folder.clone(), config.clone()),
        None => {
            let text = "The history is served only with a token. Set `token` in [history] or in [status].\n";
            let refuse = || get((StatusCode::FORBIDDEN, text));
            Router::new()
                .route("/history", refuse())
                .route("/history/", refuse())
                .route("/history/{*rest}", refuse())
        }
    };
    let realm = if settings.token.is_some() { "tetra-isdn history" } else { "tetra-isdn" };
    let admission = Admission { hosts: config.status.hosts.clone(), token, realm };
    routes.route_layer(middleware::from_fn_with_state(Arc::new(admission), admit))
}

fn routes(gateway: Handle, admission: Admission) -> Router {
    Router::new()
        .route("/", asset("html", include_str!("page/index.html")))
        .route("/page.css", asset("css", include_str!("page/page.css")))
        .route("/page.js", asset("javascript", include_str!("page/page.js")))
        .route("/api/status", get(status))
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .with_state(Arc::new(Source { gateway, last: Mutex::default() }))
        .layer(middleware::from_fn_with_state(Arc::new(admission), admit))
}

async fn admit(State(admission): State<Arc<Admission>>, request: Request, next: Next) -> Response {
    let mut response = match admission.refusal(request.headers()) {
        Some(refusal) => refusal,
        None => next.run(request).await,
    };
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

struct Source {
    gateway: Handle,
    /// With the time at which it was asked for.
    last: Mutex<Option<(Instant, Arc<Overview>)>>,
}

impl Source {
    /// One that is no older than this call. All who wait share it.
    async fn overview(&self) -> Result<Arc<Overview>, StatusCode> {
        let asked = Instant::now();
        let mut last = self.last.lock().await;
        match &*last {
            Some((taken, overview)) if *taken >= asked => return Ok(overview.clone()),
            Some((taken, _)) => sleep_until(*taken + OVERVIEW_INTERVAL).await,
            None => {}
        }
        let taken = Instant::now();
        let overview = self.gateway.call(|driver| driver.overview()).await;
        let overview = overview.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
        Ok(last.insert((taken, Arc::new(overview))).1.clone())
    }
}

async fn status(State(source): State<Arc<Source>>) -> Result<Response, StatusCode> {
    Ok(Json(&*source.overview().await?).into_response())
}

async fn metrics(State(source): State<Arc<Source>>) -> Result<Response, StatusCode> {
    let text = metrics::render(source.overview().await?);
    Ok(([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], text).into_response())
}

async fn health(State(source): State<Arc<Source>>) -> Result<(StatusCode, String), StatusCode> {
    let overview = source.overview().await?;
    Ok(match overview.healthy {
        true => (StatusCode::OK, "ok\n".to_owned()),
        false => (StatusCode::SERVICE_UNAVAILABLE, overview.problems.join("\n") + "\n"),
    })
}
