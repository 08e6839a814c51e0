version: v2
lint:
  use: [STANDARD, COMMENTS]
  # The streams carry things with names of their own: commands, replies, frames and receipts.
  except: [RPC_REQUEST_STANDARD_NAME, RPC_RESPONSE_STANDARD_NAME]
breaking:
  use: [FILE]
