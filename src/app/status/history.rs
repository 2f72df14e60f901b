//! The pages of the history, under `/history/`: the search, the statistics and each call's report.
//! They need no script, and [`escape`] all that callers, cores and the address can choose.

use std::fmt::Write;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use axum::extract::{Path, Query, RawQuery, State};
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use serde::Deserialize;
use tokio::sync::Semaphore;

use super::server::{Client, asset};
use crate::config::Config;
use crate::history::{Chart, Found, Outcome, Search, Store};

const PAGE_ROWS: usize = 100;

/// Requests that are worked on at once. Others wait.
const MAX_READERS: usize = 2;

const PAGE_POLICY: &str = "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; \
                           form-action 'self'; frame-ancestors 'none'";
const REPORT_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; media-src data:; \
                             script-src 'unsafe-inline'; base-uri 'none'; form-action 'none'; \
                             frame-ancestors 'none'";

struct Source {
    folder: PathBuf,
    /// For the lengths of tones.
    config: Config,
    readers: Arc<Semaphore>,
}

type Shared = State<Arc<Source>>;

#[derive(Deserialize)]
struct Place {
    /// The id of the last call on the page before.
    before: Option<i64>,
    #[serde(default)]
    minute: u32,
}

pub fn routes(folder: PathBuf, config: Config) -> Router {
    let readers = Arc::new(Semaphore::new(MAX_READERS));
    Router::new()
        .route("/history", get(Redirect::temporary("history/")))
        .route("/history/", get(calls))
        .route("/history/stats", get(stats))
        .route("/history/stats.csv", get(stats_csv))
        .route("/history/{id}", get(report))
        .route("/history/page.css", asset("css", include_str!("page/page.css")))
        .route("/history/history.css", asset("css", include_str!("page/history.css")))
        .with_state(Arc::new(Source { folder, config, readers }))
}

/// Reads on a thread of its own, so that the status and the health check are answered meanwhile.
async fn read<T: Send + 'static>(
    source: Arc<Source>,
    work: impl FnOnce(&Store, &Config) -> Result<T> + Send + 'static,
) -> Result<T> {
    let permit = source.readers.clone().acquire_owned().await?;
    let reading = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work(&Store::open_existing(&source.folder)?, &source.config)
    });
    reading.await?
}

async fn calls(
    State(source): Shared,
    Query(search): Query<Search>,
    Query(Place { before, .. }): Query<Place>,
    RawQuery(query): RawQuery,
) -> Response {
    let (query, wanted) = (without_place(query), search.clone());
    let found = read(source, move |store, _| store.search(&wanted, before, PAGE_ROWS + 1)).await;
    page("Calls", &search, &query, found.map(|found| table(&found, &query)))
}

async fn charts(source: Arc<Source>, client: &Client, search: Search) -> Result<Vec<Chart>> {
    client.allow_more_time();
    read(source, move |store, _| store.stats(&search, &jiff::ZonedDateTime::now())).await
}

async fn stats(
    State(source): Shared,
    Extension(client): Extension<Client>,
    Query(search): Query<Search>,
    RawQuery(query): RawQuery,
) -> Response {
    let (charts, query) = (charts(source, &client, search.clone()).await, without_place(query));
    let body = charts.map(|charts| {
        let charts: String = charts.iter().map(chart).collect();
        let period = if search.has_start() || search.has_end() { "" } else { "The last 30 days. " };
        format!(
            "<p class=more>{period}<a href=\"stats.csv?{query}\" download>Download as CSV</a></p>\
             <div id=charts>{charts}</div>"
        )
    });
    page("Statistics", &search, &query, body)
}

async fn stats_csv(
    State(source): Shared,
    Extension(client): Extension<Client>,
    Query(search): Query<Search>,
) -> Response {
    match charts(source, &client, search).await {
        Ok(charts) => ([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], Chart::csv(&charts))
            .into_response(),
        Err(error) => {
            (status_of(&error, StatusCode::BAD_REQUEST), format!("{error:#}\n")).into_response()
        }
    }
}

async fn report(
    State(source): Shared,
    Extension(client): Extension<Client>,
    Path(id): Path<i64>,
    Query(Place { minute, .. }): Query<Place>,
) -> Response {
    client.allow_more_time();
    let html = read(source, move |store, config| {
        let report = store.report(config, &store.find(id)?, minute, "?minute=")?;
        tracing::info!(id, client = %client.address, "a recorded call is opened");
        // On a full disk, the line above must do.
        if let Err(error) = store.log_listening(id, &client.address.to_string()) {
            tracing::warn!(id, "the history cannot note who opens the call: {error:#}");
        }
        let mut html = Vec::new();
        report.write(&mut html)?;
        Ok(html)
    });
    match html.await {
        Ok(html) => {
            ([(header::CONTENT_SECURITY_POLICY, REPORT_POLICY)], Html(html)).into_response()
        }
        Err(error) => {
            (status_of(&error, StatusCode::NOT_FOUND), format!("{error:#}\n")).into_response()
        }
    }
}

/// `otherwise` is for an error in the request.
fn status_of(error: &anyhow::Error, otherwise: StatusCode) -> StatusCode {
    let is_ours =
        error.chain().any(|cause| cause.is::<rusqlite::Error>() || cause.is::<std::io::Error>());
    if is_ours { StatusCode::INTERNAL_SERVER_ERROR } else { otherwise }
}

/// The search in an address, ready to stand in a link.
fn without_place(query: Option<String>) -> String {
    let pairs = query.as_deref().unwrap_or_default().split('&');
    let pairs = pairs.filter(|pair| !pair.starts_with("before=") && !pair.ends_with('='));
    escape(&pairs.collect::<Vec<_>>().join("&"))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;")
}

fn page(title: &str, search: &Search, query: &str, body: Result<String>) -> Response {
    let (status, body) = match body {
        Ok(body) => (StatusCode::OK, body),
        Err(error) => {
            let text =
                format!("<ul id=problems role=alert><li>{}</ul>", escape(&format!("{error:#}")));
            (status_of(&error, StatusCode::BAD_REQUEST), text)
        }
    };
    let links = [
        ("Calls", format!("./?{query}")),
        ("Statistics", format!("stats?{query}")),
        ("Status", "../".into()),
    ];
    let links = links.map(|(name, to)| {
        format!(
            "<a href=\"{to}\"{}>{name}</a>",
            if name == title { " aria-current=page" } else { "" }
        )
    });
    let html = format!(
        include_str!("page/history.html"),
        title = title,
        links = links.concat(),
        zone = escape(&jiff::ZonedDateTime::now().strftime("%Z").to_string()),
        form = form(search),
        body = body,
    );
    (status, [(header::CONTENT_SECURITY_POLICY, PAGE_POLICY)], Html(html)).into_response()
}

fn form(search: &Search) -> String {
    let mut html = String::new();
    for (label, name, value, hint) in [
        ("From", "from", &search.from, "yesterday 14:00"),
        ("To", "to", &search.to, "2026-10-05 14:10"),
        ("Number", "number", &search.number, ""),
        ("Radio or group", "identity", &search.identity, ""),
        ("Name", "name", &search.name, ""),
    ] {
        let value = escape(value.as_deref().unwrap_or_default());
        _ = write!(
            html,
            "<label>{label}<input name={name} value=\"{value}\" placeholder=\"{hint}\"></label>"
        );
    }
    html += "<label>Outcome<select name=outcome><option value=\"\">any";
    for outcome in Outcome::ALL.map(|outcome| outcome.to_string()) {
        let selected = if search.outcome.as_ref() == Some(&outcome) { " selected" } else { "" };
        _ = write!(html, "<option{selected}>{outcome}");
    }
    html += "</select></label>";
    for (label, name, is_on) in
        [("Unsent speech", "unsent", search.unsent), ("Emergency", "emergency", search.emergency)]
    {
        let checked = if is_on { " checked" } else { "" };
        _ = write!(
            html,
            "<label class=check><input type=checkbox name={name} value=true{checked}>{label}</label>"
        );
    }
    html
}

fn table(found: &[Found], query: &str) -> String {
    if found.is_empty() {
        return "<section><p class=quiet>No call is found.</p></section>".to_owned();
    }
    let headings = Found::COLUMNS.map(|heading| format!("<th>{heading}")).concat();
    let mut html = format!("<section><table><thead><tr>{headings}<tbody>");
    for call in found.iter().take(PAGE_ROWS) {
        let mut cells = call.cells().map(|cell| escape(&cell));
        cells[0] = format!("<a href={}>{}</a>", call.id, cells[0]);
        let is_bad =
            matches!(call.entry.outcome, Outcome::Refused | Outcome::Failed | Outcome::Interrupted);
        html += if is_bad || call.entry.record.emergency { "<tr class=notable>" } else { "<tr>" };
        for (heading, cell) in Found::COLUMNS.iter().zip(cells) {
            _ = write!(html, "<td data-key={heading}>{cell}</td>");
        }
    }
    html += "</table></section>";
    if found.len() > PAGE_ROWS {
        let last = found[PAGE_ROWS - 1].id;
        _ = write!(
            html,
            "<p class=more><a href=\"?{query}&amp;before={last}\" rel=next>Older calls</a></p>"
        );
    }
    html
}

fn chart(chart: &Chart) -> String {
    let mut html = format!(
        "<section id={}><h2>{} <span class=quiet>({})</span></h2>",
        chart.name, chart.title, chart.unit
    );
    html += if chart.bars.is_empty() { "<p class=quiet>None.</p><dl>" } else { "<dl>" };
    for (label, value, share) in chart.scaled() {
        let bar = format!(
            "<svg aria-hidden=true><rect width=\"{:.1}%\" height=\"100%\"/></svg>",
            100.0 * share
        );
        _ = write!(html, "<dt>{}<dd>{bar}<dd>{value}", escape(label));
    }
    html + "</dl></section>"
}
