//! Fuzzing of the parsers that we wrote.
//!
//! Each module of `checks` asserts what must hold for any input. `make fuzz` runs the checks under
//! libFuzzer, through the binaries in `targets/`. `make test` runs them on the inputs in `seeds/`.

pub mod checks;

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::{Path, PathBuf};

    use super::checks;

    #[test]
    fn every_target_passes_on_its_seeds() {
        for target in files_in("targets") {
            let name = target.file_stem().unwrap().to_str().unwrap();
            let check = match name {
                "grants" => checks::grants::run,
                "site" => checks::site::run,
                "upload" => checks::upload::run,
                _ => panic!("add the fuzz target {name} to this test"),
            };
            for seed in files_in(&format!("seeds/{name}")) {
                println!("checking {}", seed.display());
                check(&fs::read(seed).unwrap());
            }
        }
    }

    /// Fails if the folder is missing or empty.
    fn files_in(folder: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder));
        let entries = entries.unwrap_or_else(|error| panic!("cannot read {folder}: {error}"));
        let files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        assert!(!files.is_empty(), "{folder} has no files");
        files
    }
}
