package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/evidence"
	"github.com/tallystick-log/tallystick/verify"
)

func init() { commands = append(commands, newConfirmCommand) }

func newConfirmCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{
		Use:   "confirm RECEIPT... --trust FILE",
		Short: "Ask whether the log kept the entries of receipts, and strengthen those",
		Long: `Ask the log, or a published copy, whether it kept the entries of receipts. It needs no token.

A RECEIPT is a receipt, the saved answer of an append or a batch, or a folder of those. Each is
rewritten with the best standing that there is, and keeps its event. If the log dropped an
entry, the receipt stays as it is, and RECEIPT.conflict proves that to anyone. Then no
other receipt is rewritten, and the trust file is not extended.

Exit status: 0 if all were kept, 1 if the log dropped or contradicted anything, and else 2 if
any is undecided or proves less than you demand.`,
		Args: wantArgs(1, -1),
	}
	flags := cmd.Flags()
	flags.StringVar(&r.config.TrustFile, "trust", "", "verify against the trust `FILE`, and extend it")
	flags.StringVar(&r.config.Published, "published", "", "read the files of --publish from `DIR`, in place of a URL")
	policyFile := flags.String("policy", "", "judge cosignatures by this tlog-policy `FILE`, and demand its quorum")
	require := flags.StringSlice("require", nil, "demand a `standing` of signed, sealed or witnessed")
	out := confirmPrinter{least: verify.Signed, standings: map[verify.Standing]int{}}
	var policy *verify.Policy
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		if r.config.Published != "" && r.config.URL != "" {
			return errors.New("give either --url or --published, not both")
		}
		if policy, err = loadPolicy(*policyFile); err != nil {
			return err
		}
		if out.least, err = leastStanding(*require, policy); err != nil {
			return err
		}
		return r.aimAtTrustedLog()
	}
	r.command(cmd, func(paths []string) error {
		ctx, stop := signal.NotifyContext(r.ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		out.printer = r.printer
		return out.finish(r.ConfirmFiles(ctx, policy, paths, out.print))
	})
	flags.Lookup("log").Usage = "the log's `NAME` (default $TALLY_LOG, or the trust file's log)"
	return cmd
}

func leastStanding(names []string, policy *verify.Policy) (verify.Standing, error) {
	demands := evidence.Demands{Standing: verify.Signed}
	if err := demands.Require(names); err != nil || demands.Whole {
		return "", fmt.Errorf("--require takes signed, sealed or witnessed, not %.40q", strings.Join(names, ","))
	}
	if demands.Standing == verify.Witnessed && policy == nil {
		return "", errors.New("cosignatures count only under a policy: name one with --policy")
	}
	return demands.Standing, nil
}

// aimAtTrustedLog makes the trust file's log the default one.
func (r *remote) aimAtTrustedLog() error {
	if r.config.TrustFile == "" {
		return errors.New("give --trust FILE, which `tally trust -o FILE` saves")
	}
	anchor, err := loadAnchor(r.config.TrustFile, "")
	if errors.Is(err, fs.ErrNotExist) {
		r.inform("%s is new, so the log's seals are taken on trust.", r.config.TrustFile)
		return nil
	}
	if err == nil && r.config.Log == "" && os.Getenv("TALLY_LOG") == "" {
		r.config.Log = path.Base(anchor.Trust.Last().Origin)
	}
	return err
}

// confirmPrinter prints a line for each receipt, and then their sum.
type confirmPrinter struct {
	*printer
	least verify.Standing

	standings        map[verify.Standing]int // of those that were kept
	rewritten, short int                     // likewise; short of what is demanded
	wrong, undecided int
}

// confirmed is one line of --json.
type confirmed struct {
	File    string           `json:"file"`
	Index   *uint64          `json:"index,omitempty"`
	Verdict evidence.Verdict `json:"verdict"`
	Reason  string           `json:"reason,omitempty"`
	*verify.Assessment
	Rewritten bool   `json:"rewritten"`
	Remark    string `json:"remark,omitempty"`
	Conflict  string `json:"conflict,omitempty"`
}

func (p *confirmPrinter) print(c client.Confirmation) error {
	line := confirmed{File: c.File, Verdict: evidence.Valid, Rewritten: c.Improved, Remark: c.Remark, Conflict: c.ConflictFile}
	if c.Receipt != nil {
		line.Index = &c.Receipt.Leaf.Index
	}
	if c.Err != nil {
		return p.printFailure(line, c.Err)
	}
	found := c.Assessment
	line.Assessment = &found
	p.standings[found.Standing]++
	said := fmt.Sprintf("entry %d is kept: %s", *line.Index, describeStanding(found))
	if c.Improved {
		p.rewritten++
		said += "; rewritten"
	}
	if c.Remark != "" {
		said += "; " + c.Remark
	}
	if line.Reason = found.Shortfall; !found.Standing.Meets(p.least) {
		line.Reason = fmt.Sprintf("it is %s, and %s is required", found.Standing, p.least)
	}
	if line.Reason != "" {
		p.short++
		line.Verdict, said = evidence.Undecided, fmt.Sprintf("UNDECIDED: %s. Even so, %s", line.Reason, said)
	}
	return p.result(line, "%s: %s", c.File, said)
}

func (p *confirmPrinter) printFailure(line confirmed, failure error) error {
	line.Verdict, line.Reason = evidence.Undecided, failure.Error()
	said, count := "UNDECIDED: "+line.Reason, &p.undecided
	if errors.Is(failure, client.ErrBadEvidence) {
		line.Verdict, line.Reason = evidence.Invalid, strings.Replace(line.Reason, client.ErrBadEvidence.Error()+": ", "", 1)
		said, count = "BROKEN: "+line.Reason, &p.wrong
	}
	if line.Conflict != "" {
		said += fmt.Sprintf(". `tally verify %s` proves it to anyone", line.Conflict)
	}
	*count++
	return p.result(line, "%s: %s", line.File, said)
}

// finish prints the sum, and returns the command's error.
func (p *confirmPrinter) finish(err error) error {
	kept := p.standings[verify.Signed] + p.standings[verify.Sealed] + p.standings[verify.Witnessed]
	if kept+p.wrong+p.undecided > 1 && !p.asJSON {
		err = errors.Join(err, p.result(nil, "%d kept (%d signed, %d sealed, %d witnessed), %d rewritten, %d broken, %d undecided.", kept,
			p.standings[verify.Signed], p.standings[verify.Sealed], p.standings[verify.Witnessed], p.rewritten, p.wrong, p.undecided+p.short))
	}
	if err == nil && p.short > 0 {
		return exitUndecided
	}
	return err
}

// describeStanding gives a standing with what it rests on.
func describeStanding(found verify.Assessment) string {
	said := string(found.Standing)
	if found.Standing == verify.Witnessed {
		said += " by " + strings.Join(found.Cosigners, ", ")
	}
	if found.SealedBy != nil {
		said += fmt.Sprintf(" (seal %d)", *found.SealedBy)
	}
	if !found.ExistedBy.IsZero() {
		said += ", existed by " + found.ExistedBy.Format(time.RFC3339)
	}
	return said
}
