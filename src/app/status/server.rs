//! The HTTP server. It only reads, and has a thread of its own.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::extract::{Request, State};
use axum::http::{HeaderName, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until, timeout};

use super::admission::Admission;
use super::{Overview, metrics};
use crate::app::run::Handle;
use crate::config::Config;
use crate::io::listener::{self, ClientTasks, DescriptorReserve, Tls};

/// A connection carries one request, and has this long for everything.
const CONNECTION_TIME: Duration = Duration::from_secs(10);

const MAX_HEAD_OCTETS: usize = 16 * 1024;

/// However many clients ask, the signalling thread is disturbed no more often than this.
const OVERVIEW_INTERVAL: Duration = Duration::from_millis(20);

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
            admission: Admission { hosts: settings.hosts.clone(), token: guard.token.cloned() },
        }))
    }

    pub fn start(self, gateway: Handle) -> Result<()> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        tracing::info!("the status page is at {scheme}://{}/", self.listener.local_addr()?);
        let thread = listener::background("status")?;
        let _entered = thread.enter();
        let listener = TcpListener::from_std(self.listener)?;
        let (tls, routes) = (Arc::new(self.tls), routes(gateway, self.admission));
        let reserve = DescriptorReserve::open();
        thread.spawn(async move {
            let mut client_tasks = ClientTasks::default();
            loop {
                let (stream, peer) = reserve.accept(|context| listener.poll_accept(context)).await;
                let serving = timeout(CONNECTION_TIME, serve(stream, tls.clone(), routes.clone()));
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

async fn serve(stream: TcpStream, tls: Arc<Option<Tls>>, routes: Router) {
    let served = async {
        let stream = listener::secure(stream, Option::as_ref(&tls)).await?;
        let mut http = http1::Builder::new();
        http.keep_alive(false).half_close(true).max_buf_size(MAX_HEAD_OCTETS);
        http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes)).await?;
        anyhow::Ok(())
    };
    if let Err(error) = served.await {
        tracing::debug!("a client of the status page is dropped: {error:#}");
    }
}

fn routes(gateway: Handle, admission: Admission) -> Router {
    let asset = |kind: &str, text: &'static str| {
        get(([(header::CONTENT_TYPE, format!("text/{kind}; charset=utf-8"))], text))
    };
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
    let response = match admission.refusal(request.headers()) {
        Some(refusal) => refusal,
        None => next.run(request).await,
    };
    (HEADERS, response).into_response()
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
