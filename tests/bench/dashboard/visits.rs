//! A year of visits. A server dates visits by its own clock, so these are written with its own code.

use std::path::Path;

use jiff::{SignedDuration, Timestamp};

use crate::sites::{SITES, name};
use crate::visits_db::{Batch, PathList, StatusClass, Visitor, VisitsDb};

const PEOPLE: usize = 2000;
const DEVICES: usize = 3000;
const PAGES: usize = 5000;
const YEAR: SignedDuration = SignedDuration::from_hours(365 * 24);

struct Generator {
    now: Timestamp,
    devices: Vec<Visitor>,
    paths: Vec<String>,
    random: usize,
}

/// Replaces the database.
pub fn fill(path: &Path, total: usize) {
    for ending in ["db", "db-wal", "db-shm"] {
        _ = std::fs::remove_file(path.with_extension(ending));
    }
    let mut generator = Generator {
        now: Timestamp::now(),
        devices: (0..DEVICES).map(device).collect(),
        paths: (0..PAGES).map(|page| format!("/handbook/page-{page}")).collect(),
        random: 1,
    };
    let mut database = VisitsDb::open(path).unwrap();
    let mut batch = database.begin(generator.now).unwrap();
    for (site, requests) in shares(total).into_iter().enumerate() {
        batch.add_to_site(&name(site), |batch| generator.visit(batch, requests)).unwrap();
    }
    assert_eq!(batch.commit().unwrap(), 0);
}

/// Half of the requests are spread evenly, and half fall off with a site's rank. The first gets what is left.
fn shares(total: usize) -> Vec<usize> {
    let mut shares: Vec<_> =
        (1..=SITES).map(|rank| total / 2 / SITES + total / 16 / rank).collect();
    shares[0] += total - shares.iter().sum::<usize>();
    shares
}

fn device(number: usize) -> Visitor {
    Visitor {
        login: format!("user{}@example.com", number % PEOPLE),
        name: format!("User {}", number % PEOPLE),
        avatar_url: None,
        device: format!("device-{number}.example.ts.net"),
        os: ["macOS", "windows", "linux", "iOS", "android"][number % 5].to_owned(),
    }
}

impl Generator {
    /// Page views all through the year, each by any device and with up to six assets. No site has
    /// regulars and no hour is quiet, so roll-ups save less here than they would in life.
    fn visit(&mut self, batch: &mut Batch, requests: usize) -> rusqlite::Result<()> {
        let mut left = requests;
        while left > 0 {
            let share_of_year = i32::try_from(left).unwrap();
            let at = self.now - YEAR / i32::try_from(requests).unwrap() * share_of_year;
            let (class, list, count) = match self.below(20) {
                0 => (StatusClass::ClientError, PathList::Missing, 1),
                _ => (StatusClass::Success, PathList::Pages, left.min(1 + self.below(7))),
            };
            let (device, page) =
                (self.below(DEVICES), self.below(PAGES) * self.below(PAGES) / PAGES);
            batch.add_requests(at, class, count as u64);
            batch.add_visitor(at, &self.devices[device], count as u64)?;
            batch.add_path(at, list, &self.paths[page], 1)?;
            left -= count;
        }
        Ok(())
    }

    /// The same numbers at every run.
    fn below(&mut self, limit: usize) -> usize {
        self.random = self.random * 48_271 % 0x7fff_ffff;
        self.random % limit
    }
}
