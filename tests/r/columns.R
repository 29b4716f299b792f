# Seeded columns of many classes, attributes and compact forms, and what R says of each cell.
# A column whose name starts with "no_" has no faithful reading, and must be refused.

made_up_frame <- function(seed, n) {
  set.seed(seed)
  pick <- function(x) x[sample.int(length(x), n, replace = TRUE)]
  gaps <- function(x) { x[runif(n) < 0.2] <- NA; x }
  whole <- function() gaps(pick(-50:5000))
  real <- function() gaps(round(rnorm(n) * 10^pick(0:3), pick(0:4)))
  any_size <- function() gaps(signif(rnorm(n), pick(1:17)) * 10^pick(c(-8:22, -300, 300)))
  marked <- function(x, mark) { Encoding(x) <- mark; x }
  bytes <- function(...) rawToChar(as.raw(c(...)))
  latin <- marked(c(bytes(0x43, 0x92, 0x73), bytes(0x80, 0xe9), bytes(0x61, 0x81), "a"), "latin1")
  words <- c("caf\u00e9", "\u4e2d\u6587", "NA", "", " a b ", "x?\\\"\n", "\U0001F600")
  wrapped <- function(x) `attr<-`(.Internal(tryWrap(x)), "note", "without one, R saves no wrapper")
  with_scipen <- function(scipen, x) { old <- options(scipen = scipen); on.exit(options(old)); as.character(x) }
  moment <- function(zone, x = gaps(round(runif(n, -1e9, 2e9)) + pick(c(0, 0.5)))) .POSIXct(x, zone)
  first <- sample(-20:20, 1)
  columns <- list(
    integer = whole(), double = real(), logical = gaps(pick(c(TRUE, FALSE))), complete = pick(1:9),
    special = pick(c(NA, NaN, Inf, -Inf, 0)), text = gaps(pick(words)), latin = gaps(pick(latin)),
    unmarked = pick(marked(words, "unknown")), factor = factor(gaps(pick(words))),
    latin_factor = structure(gaps(pick(1:4)), levels = latin, class = "factor"),
    ordered = ordered(gaps(pick(c("b", "a"))), c("b", "unused", "a")),
    rising = first:(first + n - 1L), falling = first:(first - n + 1L),
    rising_real = 3e9:(3e9 + n - 1), falling_real = 3e9:(3e9 - n + 1), as_real = as.numeric(n:1),
    deferred_rising = as.character(99998:(99997 + n)), deferred_falling = as.character(n:1),
    deferred_integer = as.character(gaps(pick(c(100000L, -2000000L, 7L, 123456L)))),
    deferred_real = as.character(real()), deferred_any = as.character(any_size()),
    deferred_special = as.character(pick(c(NA, NaN, Inf, -Inf, -0, 0.1 + 0.2, 1 / 3, 1e5, 1e-4, 1e15))),
    deferred_fixed = with_scipen(100, gaps(pick(c(1e5, 1e-7, 1e15, 0.25)))),
    deferred_scientific = with_scipen(-5, real()), deferred_wrapped = as.character(wrapped(real())),
    sorted = sort(pick(1:99)), sorted_down = sort(runif(n), decreasing = TRUE),
    wrapped_integer = wrapped(whole()), wrapped_text = wrapped(gaps(pick(latin))),
    wrapped_logical = .Internal(wrap_meta(pick(c(TRUE, FALSE)), 0L, 1L)), wrapped_falling = wrapped(n:1),
    wrapped_deferred = wrapped(as.character(n:1)), wrapped_date = .Date(wrapped(n:1)),
    falling_factor = structure(n:1, levels = as.character((n:1) / 4), class = "factor"),
    integer64 = bit64::as.integer64(gaps(pick(c(74, 0, 3e12)))),
    signed64 = bit64::as.integer64(gaps(pick(c("-5", "1152921504606846977", "-9007199254740993", "3")))),
    as_is64 = I(bit64::as.integer64(gaps(pick(1:9)))),
    haven = haven::labelled(gaps(pick(c(1, 2, 9))), c(yes = 1, no = 2), label = "A question"),
    haven_text = haven::labelled(gaps(pick(c("m", "f"))), c(male = "m")),
    tagged = haven::labelled(pick(c(1, 2, haven::tagged_na("a", "z"))), c(refused = haven::tagged_na("a"))),
    spss = haven::labelled_spss(gaps(pick(c(1, 2, 9998, 9999))), na_values = c(9998, 9999)),
    spss_range = haven::labelled_spss(gaps(pick(c(-9, 89, 90, 1e9))), na_values = -9, na_range = c(90, Inf)),
    spss_integer = haven::labelled_spss(gaps(pick(1:4)), na_range = c(2L, 3L)),
    spss_text = haven::labelled_spss(gaps(pick(c("a", "b", "x"))), na_values = "x"),
    stray_attribute = structure(pick(c(1, 9)), na_values = 9, units = "kg", levels = "a"),
    hmisc = structure(real(), label = "Weight", units = "kg", class = c("labelled", "numeric")),
    hmisc_factor = structure(gaps(pick(1:2)), levels = c("m", "f"), class = c("labelled", "factor")),
    units = structure(real(), units = list(numerator = "kg"), class = "units"),
    as_is = I(real()), as_is_text = I(pick(words)), series = ts(real()), one_column = matrix(real()),
    named = setNames(real(), pick(letters)), itime = structure(pick(0:86399), class = "ITime"),
    date = .Date(whole()), idate = structure(whole(), class = c("IDate", "Date")),
    far_date = as.Date(gaps(pick(c("9999-12-31", "1582-10-14", "1000-01-01", "2020-02-29")))),
    utc = moment("UTC"), berlin = moment("Europe/Berlin"), local = moment(""), no.zone = moment(NULL),
    new_york = moment(c("America/New_York", "EST", "EDT")), offset = moment("ABC-3"),
    far_moment = moment("UTC", gaps(pick(c(253402300799, -2e10, 1.5)))),
    far_zoned = moment("Asia/Tokyo", gaps(pick(c(253402268399, 1.5)))),
    hms = hms::hms(gaps(pick(0:86399))), centuries = as.difftime(gaps(pick(c(1.5, 4e5))), units = "days"),
    right = survival::Surv(abs(real()), gaps(pick(0:1))),
    counting = survival::Surv(gaps(pick(0:3)), gaps(pick(4:9)), gaps(pick(c(TRUE, FALSE)))),
    no_class = structure(real(), class = "money"), no_subclass = structure(whole(), class = c("bits", "integer")),
    no_vctr = vctrs::new_vctr(real(), class = "percent"), no_posixlt = as.POSIXlt(moment("UTC")),
    no_endless_date = .Date(c(Inf, whole()[-1])), no_endless_time = as.difftime(c(-Inf, real()[-1]), units = "days"),
    no_year = moment("Europe/Berlin", rep(253402300799, n)),
    no_unit = .difftime(real(), "years"), no_zone = moment("Middle/Earth"),
    no_matrix = matrix(rnorm(2 * n), n), no_list = as.list(real()), no_frame = data.frame(a = real()),
    no_complex = complex(real = real(), imaginary = 1), no_bytes = marked(rep(bytes(0xe9), n), "bytes"),
    no_encoding = rep(bytes(0x61, 0xe9), n), no_left = survival::Surv(pick(1:9), pick(0:1), type = "left"),
    no_states = survival::Surv(pick(1:9), factor(pick(1:3), 1:3))
  )
  for (unit in c("secs", "mins", "hours", "days", "weeks")) {
    columns[[unit]] <- as.difftime(gaps(pick(0:900) / 4), units = unit)
  }
  structure(columns, class = "data.frame", row.names = c(NA, -n))
}

# Each cell as ASCII text, by R's own methods, and "NA" where is.na() is true.
described <- function(x) {
  digits <- function(numbers) sprintf("%.17g", numbers)
  if (inherits(x, "Surv")) return(c("surv", apply(unclass(x), 1, function(row) paste(digits(row), collapse = " "))))
  said <- if (is.factor(x) || is.character(x)) {
    texts <- enc2utf8(if (is.factor(x)) as.character(x) else as.vector(unclass(x)))
    c("text", vapply(texts, function(text) paste(utf8ToInt(text), collapse = " "), "", USE.NAMES = FALSE))
  } else if (inherits(x, "integer64")) {
    c("whole", bit64::as.character.integer64(x))
  } else if (inherits(x, c("Date", "POSIXct"))) {
    c("clock", format(as.POSIXlt(x), "%Y-%m-%d %H:%M:%OS1"))
  } else if (inherits(x, "difftime")) {
    c("seconds", digits(as.numeric(x, units = "secs")))
  } else {
    c("number", digits(as.numeric(unclass(x))))
  }
  replace(said, c(FALSE, is.na(x)), "NA")
}
