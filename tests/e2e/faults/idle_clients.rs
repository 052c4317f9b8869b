//! Clients that take a connection and do nothing useful with it.

use std::fs;
use std::net::Ipv4Addr;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit, setrlimit};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::{Release, Setup, TestServer, eventually};

const VISIT: &str = "GET / HTTP/1.1\r\nHost: docs.localhost\r\n\r\n";

/// Each sends `text`, and then neither writes nor reads.
async fn idle_clients(pages: &TestServer, size: usize, text: &str) -> Vec<TcpStream> {
    let mut clients = Vec::new();
    for _ in 0..size {
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, pages.port)).await.unwrap();
        stream.write_all(text.as_bytes()).await.unwrap();
        clients.push(stream);
    }
    clients
}

fn open_files(pages: &TestServer) -> usize {
    fs::read_dir(format!("/proc/{}/fd", pages.pid())).unwrap().count()
}

#[tokio::test]
async fn thousands_of_idle_slow_and_stalled_clients_hold_up_nobody_and_leave_nothing_behind() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    let pages = TestServer::start().await;
    let me = pages.operator();
    me.deploy_release("docs", Release(0), true).await.assert_ok();
    // Larger than the socket buffers.
    me.upload("films/film.mp4", vec![7; 40 << 20]).await.assert_ok();
    let at_rest = open_files(&pages);

    let upload = "PUT /deploy/docs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000\r\n\r\nPK";
    let clients = [
        idle_clients(&pages, 3_000, VISIT).await,
        idle_clients(&pages, 30, "GET /film.mp4 HTTP/1.1\r\nHost: films.localhost\r\n\r\n").await,
        idle_clients(&pages, 30, upload).await,
        idle_clients(&pages, 250, "GET / HTTP/1.1\r\nHost: do").await,
        idle_clients(&pages, 250, "").await,
    ];
    eventually("all are let in", async || open_files(&pages) >= 3_560).await;
    me.assert_is_served("docs", Release(0)).await;
    me.deploy_release("docs", Release(2), true).await.assert_ok();
    me.assert_is_served("docs", Release(2)).await;
    me.call("DELETE", "/deploy/films").await.assert_status(204);
    assert!(open_files(&pages) > 3_000, "the idle clients were gone before the others came");

    drop(clients);
    // The database's readers open its WAL at their first use.
    eventually("all is closed", async || open_files(&pages) <= at_rest + 4).await;
    pages.until_it_holds_only([Release(0), Release(2)]).await;
}

#[tokio::test]
async fn with_no_descriptors_left_open_connections_are_served_and_the_server_frees_itself() {
    let pages = Setup::new().env("TSPAGES_CACHE_MB", "0").start().await;
    let me = pages.operator();
    me.deploy_release("docs", Release(0), true).await.assert_ok();
    let mut regular = me.connect().await.unwrap();
    me.visit("docs", "/").over(&mut regular).await.unwrap().assert_ok();

    let (pid, maximum) = (Pid::from_raw(pages.pid().cast_signed()), open_files(&pages) as u64 + 50);
    let allow = |files| {
        let limit = Rlimit { current: Some(files), maximum: Some(maximum) };
        prlimit(pid, Resource::Nofile, limit).unwrap();
    };
    allow(maximum);
    let mut silent = idle_clients(&pages, 70, "").await;
    let complaint = "cannot accept connections: Too many open files";
    eventually("the server runs out", async || pages.log().contains(complaint)).await;

    // Work in the background may close a file at any moment, which must not make room for these.
    allow(0);
    me.visit("docs", "/own-small.bin").over(&mut regular).await.unwrap().assert_ok();
    me.visit("docs", "/own-large.bin").over(&mut regular).await.unwrap().assert_status(500);
    let deploy = me.deploy_release("docs", Release(2), true);
    deploy.over(&mut regular).await.unwrap().assert_status(500);
    allow(maximum);

    // The idle clients stay connected. The server must close them, and then accept those that wait.
    eventually("a newcomer is served", async || me.visit("docs", "/").await.status == 200).await;
    for early in &mut silent[..40] {
        assert_eq!(early.read(&mut [0]).await.unwrap(), 0);
    }
    me.assert_is_served("docs", Release(0)).await;
    me.deploy_release("docs", Release(2), true).await.assert_ok();
    me.get("/metrics").await.assert_says("\ntspages_damaged_reads_total 0\n");
    assert_eq!(pages.log().matches(complaint).count(), 1);
}
