package api

func getEntry(c *call) error {
	index, err := c.index()
	if err != nil {
		return err
	}
	return c.reply(c.view.Reader(c.ctx).Entry(index))
}

func getReceipt(c *call) error {
	index, err := c.index()
	if err != nil {
		return err
	}
	return c.replyText(c.receipt(index, true))
}
