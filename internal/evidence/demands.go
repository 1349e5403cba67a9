package evidence

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/verify"
)

// Demands are what valid evidence must also prove. Evidence that proves less is undecided.
type Demands struct {
	Standing verify.Standing // the least; "" for any
	Whole    bool            // a bundle that is proved to be all of its days
	MaxDelay time.Duration   // from an entry's claimed time until others saw it; 0 for any
}

// Require adds the demands that the values of --require name.
func (d *Demands) Require(names []string) error {
	for _, name := range names {
		standing := verify.Standing(strings.ToLower(strings.TrimSpace(name)))
		if standing == "whole" {
			d.Whole, standing = true, verify.Sealed // A day with a provisional removal is not proved whole.
		}
		if !standing.Meets(verify.Signed) {
			return fmt.Errorf("--require takes signed, sealed, witnessed or whole, not %.40q", name)
		}
		if !d.Standing.Meets(standing) {
			d.Standing = standing
		}
	}
	return nil
}

// check returns why valid evidence falls short of the anchor's policy and demands, or nil.
func (a Anchor) check(proof Proof) error {
	found := proof.assessment()
	bundle, isBundle := proof.(*Bundle)
	var reason string
	_, isTimestamp := proof.(*Timestamp)
	_, isFork := proof.(*Fork)
	switch {
	case isTimestamp && a.datesOthers: // The demands are on those.
	case isFork && (a.Demands != Demands{} || a.Policy != nil || a.TSARoots != nil):
		reason = "this is a conflict, which proves that the log is broken and nothing of an entry: check it with no demands"
	case found.Shortfall != "":
		reason = found.Shortfall + "; " + remedy(proof, verify.Witnessed)
	case a.Whole && !isBundle:
		reason = "only a bundle can be whole: check this file without --require whole"
	case a.Whole && !bundle.Whole:
		reason = "it is not proved to be whole: " + bundle.whyNotWhole()
	case a.Standing == verify.Witnessed && found.Standing != verify.Witnessed && a.Policy == nil:
		reason = "cosignatures count only under a policy: name one with --policy"
	case a.Standing != "" && !found.Standing.Meets(a.Standing):
		reason = fmt.Sprintf("it is %s, and %s is required; %s", found.Standing, a.Standing, remedy(proof, a.Standing))
	case a.TSARoots != nil && !found.Timestamped:
		reason = whyNotStamped(proof)
	case a.MaxDelay > 0:
		reason = a.checkDelay(proof)
	}
	if reason == "" {
		return nil
	}
	return unreadable{errors.New(reason)}
}

func (a Anchor) checkDelay(proof Proof) (reason string) {
	found := proof.assessment()
	switch {
	case !holdsEntries(proof):
		return "--max-delay is about the times of entries, and this file holds none"
	case found.ExistedBy.IsZero():
		return "nobody but the log vouches for its time, so it may be backdated: --max-delay needs --policy or --tsa-roots, " +
			"and cosignatures or timestamps that cover all of the file"
	case found.Delay > a.MaxDelay:
		return fmt.Sprintf("others are proved to have seen it only %v after the time that it claims, and at most %v is allowed: "+
			"it was seen late, or is backdated", found.Delay.Round(time.Second), a.MaxDelay)
	}
	return ""
}

func holdsEntries(proof Proof) bool {
	switch proof := proof.(type) {
	case *Entry, *Bundle:
		return true
	case *List:
		return holdsEntries(proof.Items[0])
	}
	return false
}

// remedy says how to get evidence of a better standing.
func remedy(proof Proof, wanted verify.Standing) string {
	switch proof := proof.(type) {
	case *Entry:
		if wanted == verify.Witnessed {
			return fmt.Sprintf("`tally confirm` or `tally receipt %d --witnessed` fetches a cosigned receipt", proof.Index)
		}
		return "`tally confirm` asks the log for the seal, once the entry's period has closed"
	case *List:
		return remedy(proof.Items[0], wanted)
	case *Bundle:
		if wanted == verify.Witnessed {
			return "export the bundle again once the witnesses have cosigned its entries and their removals"
		}
		return "once its entries and their removals are sealed, extend the trust file and export the bundle again"
	case PDF:
		return "a file of this kind is never more than signed"
	}
	if wanted == verify.Witnessed {
		return "a checkpoint or a daily root has cosignatures once the witnesses have seen it"
	}
	return "only the root of a seal in the trust file is sealed"
}

func standingFacts(found verify.Assessment) [][2]string {
	meaning := map[verify.Standing]string{
		verify.Signed:    "the log promised this. Nothing here shows that it kept the promise",
		verify.Sealed:    "the proof leads to the root of a seal in the trust file",
		verify.Witnessed: "the proof leads to a checkpoint that the policy's quorum cosigned",
	}
	facts := [][2]string{{"standing", string(found.Standing) + ": " + meaning[found.Standing]}}
	if len(found.Cosigners) > 0 {
		facts = append(facts, [2]string{"witnesses", strings.Join(found.Cosigners, ", ")})
	}
	if !found.ExistedBy.IsZero() {
		facts = append(facts, [2]string{"existed by", found.ExistedBy.Format(time.RFC3339) + ", on the word of others than the log"})
	}
	return facts
}
